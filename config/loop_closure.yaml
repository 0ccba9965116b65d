# The parameters of loop_closure_node, at their defaults. Copy this file, and pass it as params_file:=.
/**:
  ros__parameters:
    # Configure and activate at the start. Turn this off under a lifecycle manager.
    autostart: true
    # Seconds without input after which the node says why none comes.
    silence_timeout: 5.0
    # Seconds between heartbeats to Nav2's lifecycle manager, such as 0.1; 0.0 makes no bond.
    bond_heartbeat_period: 0.0

    # With lidar, the scans give the odometry, and the node publishes it.
    odometry: ""
    # The frame that this odometry follows; if empty, the root of the LiDAR's TF.
    base_frame: ""
    # The topics of further LiDARs, which count as one sensor with the first.
    # more_clouds: [/rear/points]
    # Places several LiDARs, in place of TF: what `calibrate` saved.
    calibration_file: ""
    # Take the odometry from TF, in this frame; if empty, from its topic.
    odom_frame: ""
    # The LiDAR's x, y, z, roll, pitch and yaw in the odometry's child frame, in metres and radians,
    # each with a decimal point. Leave it out where TF has it, or where the two frames are one.
    # mounting: [0.0, 0.0, 1.8, 0.0, 0.0, 0.0]
    # Remove motion distortion, by each point's time.
    deskew: false
    # The largest drift of the odometry, as a fraction of the distance driven.
    drift: 0.04

    # Places to remember, at 0.12 MB each; then they are thinned out.
    max_submaps: 2000
    # Submaps that may wait for their search; then the oldest is skipped.
    queue_length: 50
    # Seconds without a cloud after which the last keyframes are searched too.
    flush_timeout: 20.0

    # Publish the two ends of each closure on /tf.
    publish_tf: true

    # Add the drive to this map.db, which is made if there is none.
    map_file: ""
    # Publish the corrected pose, path and map in this frame, such as map.
    map_frame: ""
    # Turn a new map so that z is up.
    level: false
    # Seconds after a scan's stamp for which the map's transform holds.
    transform_tolerance: 0.5
    # Keep the map's transform level, with the robot on the plane z = 0, as AMCL does.
    planar_tf: false
    # Serve the occupancy grid on the topic map.
    publish_grid: false
