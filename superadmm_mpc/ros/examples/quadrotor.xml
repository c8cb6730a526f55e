<!-- A quadrotor of 1.325 kg in air. Each rotor pushes up, and twists the body against its spin. -->
<mujoco model="quadrotor">
  <option timestep="0.002" integrator="RK4" density="1.2" viscosity="1.8e-5"/>
  <default>
    <motor ctrllimited="true" ctrlrange="0 13"/>
  </default>
  <worldbody>
    <geom type="plane" size="10 10 0.1"/>
    <body name="body" pos="0 0 1">
      <freejoint/>
      <inertial pos="0 0 0" mass="1.325" diaginertia="0.04 0.025 0.06"/>
      <geom type="box" size="0.14 0.18 0.03"/>
      <site name="front_left" pos="0.14 0.18 0"/>
      <site name="back_left" pos="-0.14 0.18 0"/>
      <site name="back_right" pos="-0.14 -0.18 0"/>
      <site name="front_right" pos="0.14 -0.18 0"/>
    </body>
  </worldbody>
  <actuator>
    <motor site="front_left" gear="0 0 1 0 0 0.02"/>
    <motor site="back_left" gear="0 0 1 0 0 -0.02"/>
    <motor site="back_right" gear="0 0 1 0 0 0.02"/>
    <motor site="front_right" gear="0 0 1 0 0 -0.02"/>
  </actuator>
</mujoco>
