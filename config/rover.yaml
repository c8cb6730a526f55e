# A differential-drive robot follows a planner's path, and stands while it has none. In simulation a
# grid planner's path arrives after half a second, and the wheels lag by 0.2 s. See docs/paths.md.
format: 1
name: rover
dt: 0.05
horizon: 40
model:
  time: continuous
  states: [x, y, yaw]
  inputs: [v, w]  # forward speed and turn rate
  angles: [yaw]
  equations: {x: v * cos(yaw), y: v * sin(yaw), yaw: w}
cost:
  Q: {x: 10, y: 10, yaw: 1}
  R: {v: 1, w: 0.1}
  Rdu: 1
constraints:
  u: {min: [-0.2, -1.5], max: [0.6, 1.5]}
  du: {min: [-0.05, -0.15], max: [0.05, 0.15]}
path:
  speed: v
  max_speed: 0.5
  max_acceleration: 0.5
  max_turn_rate: 1.2
  goal_tolerance: {position: 0.05, yaw: 0.1}
simulation:
  duration: 25
  x0: {x: 0, y: 0, yaw: 1.2}
  model:
    equations:
      x: speed * cos(yaw)
      y: speed * sin(yaw)
      yaw: turn_rate
      speed: (v - speed) / 0.2
      turn_rate: (w - turn_rate) / 0.2
  events:
    - {time: 0.5, path: rover_plan.csv, final_yaw: 0}
ros:
  state:
    topic: odom
    type: nav_msgs/Odometry
    frame_id: odom
    fields:
      x: pose.pose.position.x
      y: pose.pose.position.y
      yaw: pose.pose.orientation.yaw
  command:
    topic: cmd_vel
    type: geometry_msgs/Twist
    fields: {v: linear.x, w: angular.z}
  reference: plan  # a nav_msgs/Path
