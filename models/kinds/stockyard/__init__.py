"""Storage areas, conveyor routes and a collision-free timetable."""
