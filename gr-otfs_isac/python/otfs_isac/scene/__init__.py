"""The physical world: what receivers may know of it, and what only an emulator may.

`geometry` and `motion` are the models that the tracker and the planner share with the emulator.
The rest is the emulator, entered at `listener`: `traffic` moves the vehicles, and one of `world`
(points in free space), `street` (bodies, road and walls) and `traced` (a ray tracer's file) turns
them into each node's paths.
"""
