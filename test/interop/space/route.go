package space

import (
	"cmp"
	"math"
	"slices"
)

// Member is another member as we know it. Peer is its id in base58btc, the form in which ids are compared (2.2).
type Member struct {
	Peer     string
	Zones    []Zone
	Contacts []Member
}

// NextHop picks the link for a point outside our own zones, or reports that there is no route (4.4).
func (s Space) NextHop(own []Zone, links []Member, point Zone) (peer string, ok bool) {
	if peer, ok := s.nearest(own, links, point); ok {
		return peer, true
	}
	vouching := make([]Member, len(links))
	for i, link := range links {
		vouching[i].Peer = link.Peer
		for _, contact := range link.Contacts {
			if !slices.ContainsFunc(links, func(m Member) bool { return m.Peer == contact.Peer }) {
				vouching[i].Zones = append(vouching[i].Zones, contact.Zones...)
			}
		}
	}
	return s.nearest(own, vouching, point)
}

// nearest picks the member nearest to the point, if it is strictly nearer than our own zones.
func (s Space) nearest(own []Zone, members []Member, point Zone) (peer string, ok bool) {
	least := s.LeastDistance(own, point)
	for _, member := range members {
		distance := s.LeastDistance(member.Zones, point)
		if distance < least || ok && distance == least && member.Peer < peer {
			least, peer, ok = distance, member.Peer, true
		}
	}
	return peer, ok
}

// LeastDistance is the distance of a member with these zones (4.3).
func (s Space) LeastDistance(zones []Zone, point Zone) int64 {
	least := int64(math.MaxInt64)
	for _, zone := range zones {
		least = min(least, s.Distance(zone, point))
	}
	return least
}

// RankHeirs orders members as the heirs of a zone, the first heir first (8.5).
func (s Space) RankHeirs(zone Zone, members []Member) []Member {
	return slices.SortedFunc(slices.Values(members), func(a, b Member) int {
		return cmp.Or(cmp.Compare(s.heirScore(zone, b), s.heirScore(zone, a)), cmp.Compare(a.Peer, b.Peer))
	})
}

func (s Space) heirScore(zone Zone, member Member) (best int) {
	for _, held := range member.Zones {
		score := 0
		for score < min(len(zone), len(held)) && zone[score] == held[score] {
			score++
		}
		if s.Touch(zone, held) {
			score += s.Depth()
		}
		best = max(best, score)
	}
	return best
}

// LongLinks gives the points to whose owners the holder of a zone keeps long links, sorted (8.11).
func (s Space) LongLinks(zone Zone) []Zone {
	centre, size := s.Box(zone)
	for axis := range centre {
		centre[axis] += size[axis] / 2
	}
	var points []Zone
	for axis := range centre {
		for step := int64(axisCells / 2); step > size[axis]; step /= 2 {
			for _, move := range []int64{step, -step} {
				moved := slices.Clone(centre)
				moved[axis] = wrap(moved[axis] + move)
				points = append(points, s.pointAt(moved))
			}
		}
	}
	slices.Sort(points)
	return slices.Compact(points)
}
