"""Trace a bench's channel in a room with Sionna RT, into a file for `sim.channel`.

Sionna RT is large, and so is an extra. Without a GPU it needs LLVM 19; LLVM 15 aborts.

    sudo apt-get install libllvm19
    pip install ".[trace]"
    export DRJIT_LIBLLVM_PATH=/usr/lib/x86_64-linux-gnu/libLLVM.so.19.1
    python tools/trace_room.py office tools/trace_rooms/office.toml --out office.npz

The bench gives the panels, and its first seeds give the users. With `--set sim.step_m=0.05` they are one walk instead.
The room is a Sionna scene in XML, or a list of flat sheets with their ITU materials, as in tools/trace_rooms/. There is
no diffraction or diffuse scattering, and every antenna is polarised vertically. Each user takes about 5 s of CPU.

Before it writes anything, the script traces free space and compares that with the simulator's formulas. It also traces
one antenna and user with twice the rays, since too few drop paths silently. It stops if either error is over -25 dB.

The two rooms in tools/trace_rooms/ have the size and materials of those behind the manual's figures, but other
furniture. Expect similar figures from them, and not the same ones.
"""

import math
import sys
import tomllib
from dataclasses import dataclass, replace
from pathlib import Path

import click
import numpy as np
from scipy.spatial.transform import Rotation

from irs_drivers.errors import IrsError
from irs_sim.scene import Placement
from irs_testbed.cli import options
from irs_testbed.devices.simulated.simulation import Simulation
from irs_testbed.files.bench import load_config
from irs_testbed.files.bench.places import position_of
from irs_testbed.files.channels import FORMAT_VERSION

try:
    import drjit as dr
    import mitsuba as mi
    from sionna import rt
except ImportError as error:
    sys.exit(f"Sionna RT cannot be loaded ({error}). The top of this file says how to install it.")

MOST_PATHS = 4_000_000  # also the size of Sionna's hash table of paths, whose collisions drop paths silently
LARGEST_ERROR_DB = -25
NEAR_OFFSETS_M = [[0.5, -0.3, 1.3], [-0.6, 0.4, 1.4], [-0.1, -0.6, 1.7]]  # from the surface: right, up and forward
EXACT_POSE = {"sim.pose_error_m": None, "sim.pose_error_deg": None, "sim.channel": None}
FREE_SPACE = {
    "sim.walls_m": [[-1e4] * 3, [1e4] * 3],
    "sim.wall_reflection": 0,
    "sim.direct_loss_db": None,
    "sim.direct_below_reflected_db": None,
}


@dataclass(frozen=True)
class Antennas:
    """All are polarised along their panel's `up`."""

    panel: Placement
    is_directive: bool
    """With a field pattern of sqrt(cos), and nothing behind. Otherwise they are isotropic."""

    @classmethod
    def of_users(cls, places_m):
        centre_m = places_m.mean(axis=0)
        upright = Placement(centre_m, np.array([1.0, 0, 0]), np.array([0.0, 0, 1]), places_m)
        return cls(replace(upright, layout_m=(places_m - centre_m) @ upright.axes.T), is_directive=False)

    def each(self):
        for place_m in self.panel.elements_m:
            yield replace(self, panel=replace(self.panel, centre_m=place_m, layout_m=np.zeros((1, 3))))

    def array(self, wavelength_m):
        """In Sionna's frame, x is forward, y is right and z is up."""
        pattern = rt.PolarizedAntennaPattern(v_pattern=self._field, polarization="V")
        return rt.AntennaArray(pattern, mi.Point3f(self.panel.layout_m[:, [2, 0, 1]].T / wavelength_m))

    def pose(self):
        angles = Rotation.from_matrix(self.panel.axes[[2, 0, 1]].T).as_euler("ZYX")
        return {"position": self.panel.centre_m.tolist(), "orientation": angles.tolist()}

    def _field(self, theta, phi):
        cosine = dr.maximum(dr.sin(theta) * dr.cos(phi), 0)
        return mi.Complex2f(dr.sqrt(cosine) if self.is_directive else dr.ones_like(theta), 0)


@dataclass(frozen=True)
class Tracer:
    room: "rt.Scene"
    carrier_hz: float
    depth: int
    rays: int
    seed: int = 0

    def gains(self, sources, targets):
        """Sources x targets. Each antenna is traced where it stands: a synthetic array is wrong this near."""
        room, rows = self.room, []
        room.frequency = self.carrier_hz
        wavelength_m = float(room.wavelength[0])
        room.rx_array = targets.array(wavelength_m)
        room.add(rt.Receiver("targets", **targets.pose()))
        for source in sources.each():
            room.tx_array = source.array(wavelength_m)
            room.add(rt.Transmitter("source", **source.pose()))
            paths = rt.PathSolver()(room, self.depth, MOST_PATHS, self.rays, synthetic_array=False, seed=self.seed)
            room.remove("source")
            # Not `cir()`, which by default removes the first path's delay, and with it the phase.
            real, imaginary, delays_s = (np.asarray(each, float) for each in (*paths.a, paths.tau))
            arriving = (real + 1j * imaginary) * np.exp(-2j * np.pi * self.carrier_hz * delays_s)
            rows.append(arriving.sum(axis=-1).ravel())
        room.remove("targets")
        return np.array(rows)

    def channel(self, scene, places_m):
        """`incident`, `direct` and `outgoing`, as a channel file has them."""
        array, surface = Antennas(scene.base_station, is_directive=True), Antennas(scene.surface, is_directive=True)
        users = Antennas.of_users(places_m)
        aperture = math.sqrt(4 * math.pi * scene.element_area_m2) / scene.wavelength_m
        return {
            "incident": self.gains(array, surface).T * aperture,
            "direct": self.gains(array, users).T,
            "outgoing": self.gains(users, surface) * aperture,
        }


def load_room(path):
    """A Sionna scene in XML, or a TOML file of flat sheets."""
    if path.suffix.lower() == ".xml":
        return rt.load_scene(str(path))
    room, sheets = rt.load_scene(), tomllib.loads(path.read_text("utf-8"))["sheets"]
    room.edit(add=[sheet_of(f"sheet{number}", **keys) for number, keys in enumerate(sheets)])
    return room


def sheet_of(name, corners_m, material, thickness_m):
    low, high = np.sort(np.array(corners_m, float), axis=0)
    sides = [side for side in np.diag(high - low) if side.any()]
    if len(sides) != 2:
        raise ValueError(f"the corners {corners_m} must agree in just one of x, y and z")
    mesh = mi.Mesh(name, vertex_count=4, face_count=2)
    buffers = mi.traverse(mesh)
    buffers["vertex_positions"] = np.array([low, low + sides[0], high, low + sides[1]], np.float32).ravel()
    buffers["faces"] = np.array([0, 1, 2, 0, 2, 3], np.uint32)
    buffers.update()
    made_of = rt.ITURadioMaterial(f"{name}-material", material, thickness_m)
    return rt.SceneObject(mi_mesh=mesh, name=name, radio_material=made_of)


def expect_alike(what, traced, expected, advice):
    """Print how far two channels differ, and stop if that is too far."""
    errors = [np.linalg.norm(traced[name] - each) / max(np.linalg.norm(each), 1e-30) for name, each in expected.items()]
    error_db = 20 * math.log10(max(*errors, 1e-9))
    click.echo(f"Against {what}, the error is {error_db:.0f} dB.")
    if not error_db <= LARGEST_ERROR_DB:
        raise click.ClickException(f"That is over {LARGEST_ERROR_DB} dB, so nothing was written. {advice}")


def check(tracer, config):
    """For the first user: free space against the simulator's formulas, and one antenna against a finer trace."""
    world = Simulation(load_config(config, FREE_SPACE), 0).world
    scene, place_m = world.scene, world.user_m[None]
    empty = replace(tracer, room=rt.load_scene(), depth=0).channel(scene, place_m)
    expect_alike("free space", empty, vars(world.users[0].channel), "Is this Sionna RT 2?")
    scene = replace(scene, base_station=replace(scene.base_station, layout_m=scene.base_station.layout_m[:1]))
    finer = replace(tracer, rays=2 * tracer.rays, seed=1).channel(scene, place_m)
    expect_alike("twice the rays", tracer.channel(scene, place_m), finer, "Paths are being missed: raise --rays.")


def users_m(config, count):
    """Where the bench's first seeds put its user; or with `sim.step_m`, where seed 0 walks them."""
    if not config.sim.step_m:
        return np.array(list(dict.fromkeys(tuple(Simulation(config, seed).world.user_m) for seed in range(count))))
    simulation, places_m = Simulation(config, 0), []
    for cycle in range(count):
        simulation.begin_cycle(cycle)
        places_m.append(simulation.world.user_m)
    return np.array(places_m)


@click.command(help=__doc__)
@click.argument("bench")
@click.argument("room", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--out", type=options.PATH, required=True, metavar="FILE", help="A new .npz file.")
@click.option("--users", type=click.IntRange(1), default=40, show_default=True, help="How many places.")
@click.option("--near", multiple=True, metavar="X,Y,Z", callback=options.positions, help="A place for a survey.")
@click.option("--depth", type=click.IntRange(0, 10), default=3, show_default=True, help="The most bounces.")
@click.option("--rays", type=click.IntRange(1), default=100_000, show_default=True, help="From each source.")
@options.settings
def main(bench, room, out, users, near, depth, rays, settings):
    if out.exists() or not out.parent.is_dir():
        raise click.ClickException(f"{out} exists already, or its folder does not. Choose another name.")
    try:
        config = load_config(options.config_of(bench, settings), EXACT_POSE)
        scene, user_m = Simulation(config, 0).world.scene, users_m(config, users)
        near_m = [position_of(config, place) for place in near]
        tracer = Tracer(load_room(room), config.carrier_hz, depth, rays)
    except IrsError as error:
        raise click.ClickException(str(error)) from None
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        raise click.ClickException(f"{room} does not describe a room: {error}") from None
    near_m = np.array(near_m) if near else scene.surface.centre_m + NEAR_OFFSETS_M @ scene.surface.axes
    check(tracer, config)
    traced = tracer.channel(scene, np.vstack([user_m, near_m]))
    arrays = {"incident": traced["incident"]}
    for name in ("direct", "outgoing"):
        arrays[name], arrays[f"near_{name}"] = np.split(traced[name], [len(user_m)])
    with out.open("xb") as file:
        np.savez_compressed(
            file,
            format_version=FORMAT_VERSION,
            carrier_hz=config.carrier_hz,
            element_m=scene.surface.elements_m,
            antenna_m=scene.base_station.elements_m,
            user_m=user_m,
            near_m=near_m,
            **{name: each.astype(np.complex64) for name, each in arrays.items()},
        )
    click.echo(f"Wrote {out}, with {len(user_m)} users, and {near_m.round(2).tolist()} for a survey.")


if __name__ == "__main__":
    main()
