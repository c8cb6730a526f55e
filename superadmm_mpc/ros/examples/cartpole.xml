<!-- A 1 kg cart on a rail, with a 1 m pole of 0.2 kg. A positive angle leans towards +x. -->
<mujoco model="cartpole">
  <compiler angle="radian"/>
  <option timestep="0.002" integrator="RK4"/>
  <worldbody>
    <body name="cart">
      <joint name="slider" type="slide" axis="1 0 0" damping="0.1" limited="true" range="-2 2"/>
      <geom type="box" size="0.15 0.08 0.05" mass="1"/>
      <body name="pole">
        <joint name="hinge" type="hinge" axis="0 1 0" damping="0.002"/>
        <geom type="capsule" fromto="0 0 0 0 0 1" size="0.015" mass="0.2"/>
      </body>
    </body>
  </worldbody>
  <actuator>
    <motor joint="slider" ctrllimited="true" ctrlrange="-10 10"/>
  </actuator>
</mujoco>
