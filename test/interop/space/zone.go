// Package space is the geometry of the overlay: section 4 of the specification.
package space

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
)

// AxisBits is how often one axis can be halved.
const AxisBits = 24

const axisCells = 1 << AxisBits

// Zone is a path in the tree of splits, written with '0' and '1'. A point is a zone of one cell.
type Zone string

// Within reports whether z lies within outer.
func (z Zone) Within(outer Zone) bool { return strings.HasPrefix(string(z), string(outer)) }

// Space is a torus with so many dimensions.
type Space int

// Depth is the length of a point, and so of the longest zone.
func (s Space) Depth() int { return AxisBits * int(s) }

// Point maps a key to its point (4.1).
func (s Space) Point(key []byte) Zone {
	var bits strings.Builder
	for _, b := range sha256.Sum256(key) {
		fmt.Fprintf(&bits, "%08b", b)
	}
	return Zone(bits.String()[:s.Depth()])
}

// Box gives a zone's lowest cell and its size, on each axis (4.2).
func (s Space) Box(zone Zone) (low, size []int64) {
	low, size = make([]int64, s), slices.Repeat([]int64{axisCells}, int(s))
	for i, half := range zone {
		axis := i % int(s)
		size[axis] /= 2
		if half == '1' {
			low[axis] += size[axis]
		}
	}
	return low, size
}

func (s Space) pointAt(coordinates []int64) Zone {
	point := make([]byte, s.Depth())
	for i := range point {
		point[i] = '0' + byte(coordinates[i%int(s)]>>(AxisBits-1-i/int(s))&1)
	}
	return Zone(point)
}

// wrap reduces a coordinate modulo the length of an axis, negative ones too.
func wrap(coordinate int64) int64 { return coordinate & (axisCells - 1) }

// Distance is the squared distance from a zone to a point (4.3).
func (s Space) Distance(zone, point Zone) (distance int64) {
	low, size := s.Box(zone)
	coordinates, _ := s.Box(point)
	for axis := range low {
		if offset := wrap(coordinates[axis] - low[axis]); offset >= size[axis] {
			gap := min(offset-size[axis]+1, axisCells-offset)
			distance += gap * gap
		}
	}
	return distance
}

// Touch reports whether two zones overlap or share part of a face (4.3).
func (s Space) Touch(a, b Zone) bool {
	aLow, aSize := s.Box(a)
	bLow, bSize := s.Box(b)
	abutting := 0
	for axis := range aLow {
		aEnd, bEnd := aLow[axis]+aSize[axis], bLow[axis]+bSize[axis]
		if aLow[axis] < bEnd && bLow[axis] < aEnd {
			continue
		}
		if wrap(aEnd) != bLow[axis] && wrap(bEnd) != aLow[axis] {
			return false
		}
		abutting++
	}
	return abutting <= 1
}

// Normalise covers the same cells with the fewest zones, sorted (4.2).
func Normalise(zones []Zone) []Zone {
	var kept []Zone
	// In sorted order a zone comes just before those within it, and a lower half just before its sibling.
	for _, zone := range slices.Sorted(slices.Values(zones)) {
		if len(kept) > 0 && zone.Within(kept[len(kept)-1]) {
			continue
		}
		for len(kept) > 0 && kept[len(kept)-1] == zone[:len(zone)-1]+"0" {
			kept, zone = kept[:len(kept)-1], zone[:len(zone)-1]
		}
		kept = append(kept, zone)
	}
	return kept
}

// Subtract gives what the holes leave of the zones, normalised (4.2).
func Subtract(zones, holes []Zone) []Zone {
	var left []Zone
	for _, zone := range zones {
		switch {
		case slices.ContainsFunc(holes, zone.Within):
		case slices.ContainsFunc(holes, func(hole Zone) bool { return hole.Within(zone) }):
			left = append(left, Subtract([]Zone{zone + "0", zone + "1"}, holes)...)
		default:
			left = append(left, zone)
		}
	}
	return Normalise(left)
}
