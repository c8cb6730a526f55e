# A two-link arm swings up from hanging and holds its pose, by torque alone. See docs/examples.md.
# The links are uniform rods. The shoulder's angle is from the horizontal, the elbow's from straight.
format: 1
name: mujoco_arm
dt: 0.01
horizon: 30
model:
  time: continuous
  states: [shoulder, elbow, shoulder_rate, elbow_rate]
  inputs: [shoulder_torque, elbow_torque]
  parameters: {m1: 2, m2: 1.5, l: 0.5, g: 9.81}
  definitions:
    # The mass matrix, and the torques that are left to accelerate the joints.
    coupling: m2 * l^2 / 2
    M22: m2 * l^2 / 3
    M12: M22 + coupling * cos(elbow)
    M11: (m1 / 3 + m2) * l^2 + M22 + 2 * coupling * cos(elbow)
    weight2: m2 * g * l / 2 * cos(shoulder + elbow)
    weight1: (m1 / 2 + m2) * g * l * cos(shoulder) + weight2
    net1: shoulder_torque - weight1 + coupling * sin(elbow) * elbow_rate * (2 * shoulder_rate + elbow_rate)
    net2: elbow_torque - weight2 - coupling * sin(elbow) * shoulder_rate^2
  equations:
    shoulder: shoulder_rate
    elbow: elbow_rate
    shoulder_rate: (M22 * net1 - M12 * net2) / (M11 * M22 - M12^2)
    elbow_rate: (M11 * net2 - M12 * net1) / (M11 * M22 - M12^2)
cost:
  Q: [1000, 1000, 10, 10]
  R: 0.01
constraints:
  u: {min: [-30, -12], max: [30, 12]}
reference: {x: [pi/4, -pi/3, 0, 0]}
safety: {safe_input: 0}  # the default holds the arm only while it is stretched out level
simulation:
  x0: [-pi/2, 0, 0, 0]
  duration: 4
  events: [{time: 2, reference: {x: [2, 1, 0, 0]}}]
ros:
  trigger: state
  state:
    topic: joint_states
    type: sensor_msgs/JointState
    fields:
      shoulder: shoulder.position
      elbow: elbow.position
      shoulder_rate: shoulder.velocity
      elbow_rate: elbow.velocity
  command: effort_controller/commands
