# The parameters of localization_node, at their defaults. Copy this file, and pass it as params_file:=.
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

    # A map.db, or a cloud from any SLAM system or survey.
    map_file: ""
    # The name of the map's frame.
    map_frame: map
    # Publish the odometry's frame in the map's on /tf.
    publish_tf: true
    # Off the map, go on by dead reckoning until its sigma passes so many metres.
    coast: 0.0
    # Seconds after a scan's stamp for which the map's transform holds.
    transform_tolerance: 0.5
    # Keep the map's transform level, with the robot on the plane z = 0, as AMCL does.
    planar_tf: false
    # Serve the occupancy grid on the topic map.
    publish_grid: false
