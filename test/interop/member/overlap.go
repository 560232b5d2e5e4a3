package member

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/space"
)

const overlapPatience = time.Second

// settleOverlaps gives up to each rival what the rule of 8.9 says [8.9c].
func (m *Member) settleOverlaps() {
	for _, rival := range m.links {
		if !space.Overlap(m.zones, rival.claim) {
			rival.rivalSince = time.Time{}
			continue
		}
		if rival.rivalSince.IsZero() {
			rival.rivalSince = m.now()
		}
		for _, witness := range rival.vouches() {
			m.need(witness, pb.Need_NEED_CONTACTS) // [8.9a]
		}
		if m.since(rival.rivalSince) < overlapPatience { // [8.9b]
			continue
		}
		if lost := m.judge(rival); len(lost) > 0 && len(space.Subtract(m.zones, lost)) <= maxZones {
			m.cede(lost, rival)
			m.returns.queue = append(m.returns.queue, m.directory.within(lost)...)
			m.config.Log.Info("gave up", "zones", lost, "to", rival.ID)
		}
	}
}

// judge gives the space that we lose to a rival.
func (m *Member) judge(rival *link) (lost []space.Zone) {
	thirds := slices.DeleteFunc(slices.Clone(m.links), func(l *link) bool { return l == rival || len(l.claim) == 0 })
	known := slices.ContainsFunc(thirds, func(l *link) bool { return len(l.vouchedZones(rival.ID)) > 0 })
	lower := m.self().String() < rival.name
	if !known && !slices.ContainsFunc(thirds, func(l *link) bool { return len(l.Zones) > 0 }) {
		return m.excess(space.Intersect(m.zones, rival.claim), lower)
	}
	for _, ours := range m.zones {
		for _, theirs := range rival.claim {
			if !ours.Overlaps(theirs) {
				continue
			}
			contested := max(ours, theirs) // A zone sorts after those that it lies within.
			switch {
			case !m.backed(rival.ID, contested, thirds) && !(known && m.noneImpartial(ours, contested)):
			case !m.backed(m.self(), contested, thirds), len(theirs) > len(ours):
				lost = append(lost, contested)
			case ours != theirs:
			case len(ours) < m.space.Depth():
				lost = append(lost, ours+halfToGiveUp(lower))
			case !lower:
				lost = append(lost, ours)
			}
		}
	}
	return space.Normalise(lost)
}

func (m *Member) backed(id peer.ID, zone space.Zone, thirds []*link) bool {
	return slices.ContainsFunc(thirds, func(l *link) bool {
		return m.space.Touches(l.claim, zone) && slices.ContainsFunc(l.vouchedZones(id), zone.Overlaps)
	})
}

// noneImpartial reports whether every link around our zone has a claim in the contested one.
func (m *Member) noneImpartial(ours, contested space.Zone) bool {
	return !slices.ContainsFunc(m.links, func(l *link) bool {
		return m.space.Touches(l.Zones, ours) && !slices.ContainsFunc(l.claim, contested.Overlaps)
	})
}

// excess gives what we lose of the shared space when there can be no witness.
func (m *Member) excess(shared []space.Zone, lower bool) (lost []space.Zone) {
	excess := m.space.Volume(m.zones...)
	excess.Sub(excess, m.space.Volume("0"))
	if lower {
		slices.Reverse(shared)
	}
	for _, zone := range shared {
		if excess.Sign() <= 0 {
			break
		}
		for m.space.Volume(zone).Cmp(excess) > 0 {
			zone += halfToGiveUp(lower)
		}
		lost = append(lost, zone)
		excess.Sub(excess, m.space.Volume(zone))
	}
	return space.Normalise(lost)
}

func halfToGiveUp(lower bool) space.Zone {
	if lower {
		return "1"
	}
	return "0"
}
