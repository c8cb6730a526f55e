<!-- Two 0.5 m rods of 2 and 1.5 kg in a vertical plane. At zero they point along +x. -->
<mujoco model="arm">
  <option timestep="0.001" integrator="RK4"/>
  <default>
    <geom type="cylinder" fromto="0 0 0 0.5 0 0" size="0.02" contype="0" conaffinity="0"/>
    <joint type="hinge" axis="0 -1 0" damping="0.05"/>
  </default>
  <worldbody>
    <body name="upper">
      <joint name="shoulder"/>
      <geom mass="2"/>
      <body name="lower" pos="0.5 0 0">
        <joint name="elbow"/>
        <geom mass="1.5"/>
      </body>
    </body>
  </worldbody>
  <actuator>
    <motor joint="shoulder" ctrllimited="true" ctrlrange="-30 30"/>
    <motor joint="elbow" ctrllimited="true" ctrlrange="-12 12"/>
  </actuator>
</mujoco>
