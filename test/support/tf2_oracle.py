"""Answers lookups with the real tf2. Debian's own Python runs this, with its python3-tf2.

It reads a list of trees as JSON, and prints for each query the pose, or null if tf2 refuses.
"""

import json
import sys

import rospy
import tf2_py
from geometry_msgs.msg import Quaternion, TransformStamped, Vector3


def time(nanoseconds):
    return rospy.Time(*divmod(nanoseconds or 0, 10**9))


def answer(buffer, target, source, stamp):
    try:
        found = buffer.lookup_transform_core(target, source, time(stamp))
    except tf2_py.TransformException:
        return None
    place, turn = found.transform.translation, found.transform.rotation
    numbers = [place.x, place.y, place.z, turn.x, turn.y, turn.z, turn.w]
    return found.header.stamp.to_nsec(), numbers


answers = []
for transforms, queries in json.load(sys.stdin):
    buffer = tf2_py.BufferCore()
    for parent, child, stamp, translation, quaternion in transforms:
        message = TransformStamped(child_frame_id=child)
        message.header.frame_id, message.header.stamp = parent, time(stamp)
        message.transform.translation = Vector3(*translation)
        message.transform.rotation = Quaternion(*quaternion)
        (buffer.set_transform_static if stamp is None else buffer.set_transform)(message, "test")
    answers.append([answer(buffer, *query) for query in queries])
print(json.dumps(answers))
