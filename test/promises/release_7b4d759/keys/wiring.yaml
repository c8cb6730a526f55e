# Every key of the node's wiring.
dt: 0.1
horizon: 10
model:
  time: continuous
  states: [east, north, height, heading]
  inputs: [v_east, v_north, climb, turn]
  disturbances: [wind]
  angles: [heading]
  A: [[0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0]]
  B: [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
  E: [1, 0, 0, 0]
cost: {Q: 1, R: 0.1}
constraints: {du: {min: -0.2, max: 0.2}}
reference: {x: [1, -1, 2, 0.5]}
simulation: {duration: 3, saturation: {max: 0.7}}
ros:
  trigger: state
  lockstep: true
  max_magnitude: 1e4
  command_timeout: 0.7
  state:
    - topic: odom
      type: nav_msgs/Odometry
      frame_id: odom
      stamped: false
      qos: {reliability: reliable, durability: volatile, depth: 3}
      fields: {east: pose.pose.position.x, north: pose.pose.position.y, heading: pose.pose.orientation.yaw}
    - {topic: altimeter, type: std_msgs/Float64, fields: {height: data}}
  command:
    topic: cmd_vel
    type: geometry_msgs/TwistStamped
    frame_id: base_link
    qos: {reliability: best_effort, depth: 1}
    fields: {v_east: twist.linear.x, v_north: twist.linear.y, climb: twist.linear.z, turn: twist.angular.z}
    constants: {twist.angular.x: 0.25}
  reference:
    topic: goal
    type: geometry_msgs/PoseStamped
    frame_id: odom
    qos: {durability: transient_local}
    fields: {east: pose.position.x, north: pose.position.y, height: pose.position.z, heading: pose.orientation.yaw}
  disturbance:
    topic: wind
    type: geometry_msgs/Vector3Stamped
    frame_id: odom
    qos: {depth: 2}
    fields: {wind: vector.x}
  applied_input:
    topic: cmd_vel_out
    type: geometry_msgs/TwistStamped
    frame_id: base_link
    qos: {depth: 2}
    fields: {v_east: twist.linear.x, v_north: twist.linear.y, climb: twist.linear.z, turn: twist.angular.z}
  path: {topic: plan, frame_id: odom, x: east, y: north, z: height, yaw: heading}
