"""How the tube's radius grows from one stage to the next. One file per variant."""

from rampc_ros.planners.ellipsoid.tubes.base import TubeVariant
from rampc_ros.planners.ellipsoid.tubes.free import FreeTube
from rampc_ros.planners.ellipsoid.tubes.lipschitz import LipschitzTube
from rampc_ros.planners.ellipsoid.tubes.norm import NormTube
from rampc_ros.planners.ellipsoid.tubes.sum import SumTube
from rampc_ros.planners.ellipsoid.tubes.vertex import VertexTube

TUBES: dict[str, type[TubeVariant]] = {
    kind.name: kind for kind in (VertexTube, NormTube, SumTube, FreeTube, LipschitzTube)
}
