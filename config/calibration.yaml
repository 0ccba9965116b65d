# The parameters of calibration_node, at their defaults. Copy this file, and pass it as params_file:=.
/**:
  ros__parameters:
    # Configure and activate at the start. Turn this off under a lifecycle manager.
    autostart: true
    # Seconds without input after which the node says why none comes.
    silence_timeout: 5.0
    # Seconds between heartbeats to Nav2's lifecycle manager, such as 0.1; 0.0 makes no bond.
    bond_heartbeat_period: 0.0

    # PointCloud2 topics of the sensors whose poses are sought. The reference is ~/target.
    sources: ["~/source"]
    # A rough x, y, z (metres), roll, pitch and yaw (radians) for each of the first sources.
    # Only a symmetric scene needs it. ROS wants a decimal point in every number of the list.
    # guesses: [0.0, 0.6, -0.4, 0.0, 0.0, 1.57]
    # Frames for the first sources. By default they are those of the clouds, and one that has a
    # parent in TF is left alone. A frame that is named here is published in any case.
    # child_frame_ids: ["left_lidar"]

    # YAML file that is saved after each scene. If it exists at the start, the node publishes it
    # and calibrates only when ~/calibrate is called.
    calibration_file: ""

    # Scenes that must agree on each sensor to end a calibration. Each one is published.
    scenes: 5
    # Clouds of each sensor that are accumulated while the rig stands.
    clouds_per_scene: 10

    # Calibrate from a drive, with the odometry of this frame in TF. A topic on ~/odometry does too.
    odom_frame: ""
    # Metres from the ground up to the frame that the odometry follows; if negative, unknown.
    # On flat ground, the target gets no transform from the base without it.
    base_height: -1.0
    # Seconds of rest between checks of the published calibration; 0.0 makes none.
    check_period: 0.0
