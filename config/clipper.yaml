# The parameters of clipper_node, at their defaults. Copy this file, and pass it as params_file:=.
/**:
  ros__parameters:
    # Configure and activate at the start. Turn this off under a lifecycle manager.
    autostart: true
    # Seconds without input after which the node says why none comes.
    silence_timeout: 5.0
    # Seconds between heartbeats to Nav2's lifecycle manager, such as 0.1; 0.0 makes no bond.
    bond_heartbeat_period: 0.0

    # What scans are matched by: keypoints, patches or planes.
    features: keypoints
    # Metres at which the search begins; 0 chooses it for each pair.
    voxel_size: 0.0

    # Metres of noise on the distance between two point landmarks.
    point_sigma: 0.03
    # Metres by which that distance may differ between the views.
    point_epsilon: 0.08
    # Let point landmarks differ by an unknown scale.
    estimate_scale: false

    # Metres of noise on the distance between two lines.
    line_sigma: 0.15
    # Metres by which that distance may differ between the views.
    line_epsilon: 0.45
    # Radians of noise on the angle between two lines.
    line_sigma_angle: 0.017453292519943295
    # Radians by which that angle may differ between the views.
    line_epsilon_angle: 0.05235987755982989

    # Metres of noise on the gap between two parallel planes.
    plane_sigma: 0.25
    # Metres by which that gap may differ between the views.
    plane_epsilon: 0.75
    # Radians of noise on the angle between two planes.
    plane_sigma_angle: 0.017453292519943295
    # Radians by which that angle may differ between the views.
    plane_epsilon_angle: 0.05235987755982989

    # Metres of noise on a centroid's distance from another patch's plane.
    patch_sigma: 0.12
    # Metres by which that distance may differ between the views.
    patch_epsilon: 0.36
    # Radians of noise on the angle between two patches.
    patch_sigma_angle: 0.05235987755982989
    # Radians by which that angle may differ between the views.
    patch_epsilon_angle: 0.15707963267948966

    # Landmarks' normals and directions point the same way in both views.
    signed: false
    # In both frames of a pair of landmarks, z is up to within a few degrees.
    z_is_up: false

    # Seconds by which the stamps of a source and a target may differ.
    stamp_tolerance: 0.05
    # Pairs that may wait; then the oldest is dropped.
    queue_length: 8

    # Publish accepted poses on /tf.
    publish_tf: true
    # Frame of the source's pose on /tf; if empty, the node's full name and /source.
    # A frame has one parent: name a sensor's frame only if nothing else publishes its pose.
    child_frame_id: ""
