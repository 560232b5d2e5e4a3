package member

import (
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/space"
)

const (
	survivorsTimeout = 30 * time.Second
	fetchAgain       = 200 * time.Millisecond
)

// arrival is a zone that we claim, and do not serve until we have its entries [8.4f] [8.8d].
type arrival struct {
	zone    space.Zone
	claimed time.Time
	sources contactSet
	fetches map[peer.ID]*fetch
	// giver is the only source as long as its fetch has not failed. contacts are those of its Grant.
	giver    *link
	contacts []Contact
	// heirsUnknown widens the sources, and waited is set once the first step of [8.8d] is over.
	heirsUnknown, waited bool
}

// arrive claims a zone as arriving.
func (m *Member) arrive(zone space.Zone, sources ...Contact) *arrival {
	a := &arrival{zone: zone, claimed: m.now(), sources: contactSet{}, fetches: map[peer.ID]*fetch{}}
	a.sources.add(sources...)
	m.arrivals = append(m.arrivals, a)
	m.claim(zone)
	return a
}

// fetchArrivals serves each zone whose entries have come [8.8e].
func (m *Member) fetchArrivals() {
	m.arrivals = slices.DeleteFunc(slices.Clone(m.arrivals), func(a *arrival) bool {
		zones := space.Intersect([]space.Zone{a.zone}, m.zones)
		if len(zones) == 0 {
			return true
		}
		for _, c := range a.contacts {
			if m.space.Touches(m.zones, c.Zones...) {
				m.need(c, pb.Need_NEED_CONTACTS)
			}
		}
		fetched := a.giver != nil && m.fetchFromGiver(a) || a.giver == nil && m.fetchFromSurvivors(a, zones)
		for _, c := range a.sources {
			m.countAsHolder(c)
		}
		if fetched {
			m.config.Log.Info("serving", "zone", a.zone)
		}
		return fetched
	})
}

func (m *Member) fetchFromGiver(a *arrival) (complete bool) {
	m.need(a.giver.Contact, pb.Need_NEED_ZONES)
	if a.fetches[a.giver.ID] == nil {
		a.fetches[a.giver.ID] = m.fetch(a.giver, a.zone)
	}
	f := a.fetches[a.giver.ID]
	if !f.failed.IsZero() {
		a.giver = nil
	}
	return f.complete
}

// fetchFromSurvivors takes the two steps of [8.8d], for the part of the arrival that we still claim.
func (m *Member) fetchFromSurvivors(a *arrival, zones []space.Zone) (complete bool) {
	a.sources.add(m.around(zones)...)
	sources := maps.Clone(a.sources)
	if a.heirsUnknown {
		sources.add(m.contacts()...)
		for id := range a.sources {
			if l := m.linked(id); l != nil {
				sources.add(l.contacts...)
			}
		}
	}
	delete(sources, m.self())

	late, consulted := m.since(a.claimed) >= survivorsTimeout, m.consult(sources)
	others := zonesOf(slices.Concat(m.claimed(), m.vouched()))
	settled := !space.Overlap(others, zones) && len(m.space.Gaps(zones, slices.Concat(m.zones, others))) == 0
	if a.waited = a.waited || late || consulted && settled; !a.waited {
		return false
	}

	complete = true
	for id, c := range sources {
		f, l := a.fetches[id], m.linked(id)
		switch {
		case f != nil && f.complete, m.failed(id), l != nil && l.state.Client:
			continue
		case f != nil && f.failed.IsZero():
		case late && (f != nil || l == nil):
			continue
		case l != nil && (f == nil || m.since(f.failed) >= fetchAgain):
			a.fetches[id] = m.fetch(l, a.zone)
		}
		m.countAsHolder(c)
		complete = false
	}
	return complete
}
