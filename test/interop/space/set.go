package space

import (
	"math/big"
	"slices"
)

// Overlaps reports whether one of two zones lies within the other (4.2).
func (z Zone) Overlaps(other Zone) bool { return z.Within(other) || other.Within(z) }

// In reports whether z lies within one of the zones.
func (z Zone) In(zones []Zone) bool { return slices.ContainsFunc(zones, z.Within) }

// Union gives the cells that are in any of the lists, normalised.
func Union(lists ...[]Zone) []Zone { return Normalise(slices.Concat(lists...)) }

// Intersect gives the cells that are in both lists, normalised.
func Intersect(a, b []Zone) []Zone { return Subtract(a, Subtract(a, b)) }

// Overlap reports whether two lists have a cell in common.
func Overlap(a, b []Zone) bool {
	return slices.ContainsFunc(a, func(zone Zone) bool { return slices.ContainsFunc(b, zone.Overlaps) })
}

// Touches reports whether a zone of the list touches one of the others (4.3).
func (s Space) Touches(zones []Zone, others ...Zone) bool {
	for _, zone := range zones {
		if slices.ContainsFunc(others, func(other Zone) bool { return s.Touch(zone, other) }) {
			return true
		}
	}
	return false
}

// Gaps gives the largest zones that touch our own, and overlap neither them nor what is covered (8.1).
func (s Space) Gaps(own, covered []Zone) []Zone {
	unknown := Subtract([]Zone{""}, slices.Concat(own, covered))
	return slices.DeleteFunc(unknown, func(zone Zone) bool { return !s.Touches(own, zone) })
}

// Centre gives the point at a zone's centre (4.2).
func (s Space) Centre(zone Zone) Zone {
	centre, size := s.Box(zone)
	for axis := range centre {
		centre[axis] += size[axis] / 2
	}
	return s.pointAt(centre)
}

// Border gives a cell of a gap that touches our own zones.
func (s Space) Border(gap Zone, own []Zone) Zone {
	for len(gap) < s.Depth() {
		if s.Touches(own, gap+"0") {
			gap += "0"
		} else {
			gap += "1"
		}
	}
	return gap
}

// Volume counts the cells of zones that do not overlap.
func (s Space) Volume(zones ...Zone) *big.Int {
	cells := new(big.Int)
	for _, zone := range zones {
		cells.Add(cells, new(big.Int).Lsh(big.NewInt(1), uint(s.Depth()-len(zone))))
	}
	return cells
}
