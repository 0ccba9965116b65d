"""A SLAM back end: keyframes and closures of loop_closure_node in, map -> odom out.

ros2 launch clipper_ros loop_closure.launch.py cloud:=/points odometry:=/odom
python3 examples/gtsam_back_end.py
"""

import numpy as np
import rclpy
from geometry_msgs.msg import Quaternion, TransformStamped, Vector3
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage

from clipper_ros.msg import Keyframe, LoopClosure

# isort: split
import gtsam  # after clipper_ros, which puts what `clipper-ros setup` fetched on the path

LATCHED = QoSProfile(depth=2000, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# One iSAM2 update is one Gauss-Newton step, and a closure may move the path a long way.
UPDATES_PER_CLOSURE = 5


def to_pose3(position, rotation):
    turn = gtsam.Rot3.Quaternion(rotation.w, rotation.x, rotation.y, rotation.z)
    return gtsam.Pose3(turn, np.array([position.x, position.y, position.z]))


def to_noise(measured, covariance):
    """Ours is translation first, along the target's axes; GTSAM's rotation first, the source's."""
    change = np.kron([[0, 1], [1, 0]], measured.rotation().matrix().T)
    return gtsam.noiseModel.Gaussian.Covariance(change @ covariance.reshape(6, 6) @ change.T)


class BackEnd(Node):
    def __init__(self):
        super().__init__("back_end")
        self.begin(session=None)
        self.closures = []
        self.tf = self.create_publisher(TFMessage, "/tf", 100)
        self.create_subscription(Keyframe, "loop_closure/keyframes", self.on_keyframe, LATCHED)
        self.create_subscription(LoopClosure, "loop_closure/closures", self.on_closure, LATCHED)
        self.create_timer(0.1, self.publish)

    def begin(self, session):
        parameters = gtsam.ISAM2Params()
        parameters.relinearizeSkip = 1
        parameters.setRelinearizeThreshold(0.01)
        self.isam = gtsam.ISAM2(parameters)
        self.session, self.latest = session, None
        self.T_map_odom = gtsam.Pose3()

    def on_keyframe(self, keyframe):
        if keyframe.session != self.session or keyframe.id <= self.latest.id:  # a reset or restart
            self.begin(keyframe.session)
        pose = to_pose3(keyframe.pose.position, keyframe.pose.orientation)
        if self.latest is None:
            anchor = gtsam.noiseModel.Isotropic.Sigma(6, 1e-3)
            factor = gtsam.PriorFactorPose3(keyframe.id, pose, anchor)
        else:
            step = self.T_odom_latest.between(pose)
            noise = to_noise(step, keyframe.step_covariance)
            factor = gtsam.BetweenFactorPose3(self.latest.id, keyframe.id, step, noise)
        guess = gtsam.Values()
        guess.insert(keyframe.id, self.T_map_odom.compose(pose))
        self.latest, self.T_odom_latest = keyframe, pose
        self.update(factor, guess, 1)
        self.add_closures()

    def on_closure(self, closure):
        self.closures.append(closure)
        self.add_closures()

    def add_closures(self):
        """Two topics keep no order between them, so a closure may have to wait for its keyframe."""
        while self.closures and self.latest is not None:
            closure = self.closures[0]
            if (closure.session, closure.source_id) > (self.session, self.latest.id):
                return
            del self.closures[0]
            if closure.session == self.session and self.isam.valueExists(closure.target_id):
                measured = to_pose3(closure.transform.translation, closure.transform.rotation)
                noise = to_noise(measured, closure.covariance)
                ends = closure.target_id, closure.source_id
                factor = gtsam.BetweenFactorPose3(*ends, measured, noise)
                self.update(factor, gtsam.Values(), UPDATES_PER_CLOSURE)

    def update(self, factor, guess, steps):
        graph = gtsam.NonlinearFactorGraph()
        graph.add(factor)
        self.isam.update(graph, guess)
        for _ in range(steps - 1):
            self.isam.update()
        T_map_latest = self.isam.calculateEstimatePose3(self.latest.id)
        self.T_map_odom = T_map_latest.compose(self.T_odom_latest.inverse())

    def publish(self):
        if self.latest is None:
            return
        message = TransformStamped(child_frame_id=self.latest.header.frame_id)
        message.header.frame_id, message.header.stamp = "map", self.get_clock().now().to_msg()
        x, y, z = map(float, self.T_map_odom.translation())
        q = self.T_map_odom.rotation().toQuaternion()
        message.transform.translation = Vector3(x=x, y=y, z=z)
        message.transform.rotation = Quaternion(x=q.x(), y=q.y(), z=q.z(), w=q.w())
        self.tf.publish(TFMessage(transforms=[message]))


if __name__ == "__main__":
    rclpy.init()
    try:
        rclpy.spin(BackEnd())
    except KeyboardInterrupt:
        pass
    except Exception:
        if rclpy.ok():  # else a signal has shut ROS down, perhaps in the middle of a call
            raise
