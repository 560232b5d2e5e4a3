package member

import (
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/space"
)

const (
	vacancyTimeout = time.Minute
	turn           = 2 * time.Second
	findAgain      = 2 * time.Second
	gapPatience    = time.Second
)

// vacancy is space whose owner may be gone (8.8).
type vacancy struct {
	// owner has no ID if there is no old owner. Its Zones are what is still vacant.
	owner Contact
	// heirs has all the old owner's zones, each with its heirs in order.
	heirs      map[space.Zone][]peer.ID
	informants contactSet
	opened     time.Time
	// turnsFrom is when the turns began, and jitter our random wait if we are no heir.
	turnsFrom time.Time
	jitter    time.Duration
	finds     map[space.Zone]*find
}

// gap is a gap that is not vacant.
type gap struct {
	since time.Time
	find  *find
}

func (m *Member) addVacancy(owner Contact, heirs map[space.Zone][]peer.ID, contacts []Contact) {
	v := &vacancy{owner: owner, heirs: heirs, informants: contactSet{}, opened: m.now(), turnsFrom: m.now(), jitter: rand.N(turn)}
	v.informants.add(contacts...)
	m.vacancies = append(m.vacancies, v)
}

// openVacancy keeps what we need of the last State of a link that has ended [8.8a].
func (m *Member) openVacancy(l *link) {
	heirs, concerned := map[space.Zone][]peer.ID{}, m.space.Touches(m.zones, l.claim...)
	for _, holding := range l.state.GetHoldings() {
		zone := space.Zone(holding.Zone)
		heirs[zone] = nil
		for _, id := range holding.Heirs {
			heirs[zone], concerned = append(heirs[zone], peer.ID(id)), concerned || peer.ID(id) == m.self()
		}
	}
	if m.transfer != nil && m.transfer.taker == l {
		heirs, concerned, m.transfer = map[space.Zone][]peer.ID{"": {m.self()}}, true, nil // 8.4
	}
	if concerned && len(l.Zones) > 0 {
		m.addVacancy(l.Contact, heirs, l.contacts)
	}
}

// probeGaps turns each gap that lasts into a vacancy [8.8f].
func (m *Member) probeGaps() {
	covered := m.covered()
	for _, v := range m.vacancies {
		covered = append(covered, v.owner.Zones...)
	}
	earlier := m.gaps
	m.gaps = map[space.Zone]*gap{}
	for _, zone := range m.space.Gaps(m.zones, covered) {
		g := earlier[zone]
		if g == nil {
			g = &gap{since: m.now()}
		}
		if g.find == nil && m.since(g.since) >= gapPatience {
			g.find = m.find(m.space.Border(zone, m.zones), m.owners())
		}
		if g.find == nil || !g.find.done {
			m.gaps[zone] = g
			continue
		}
		whole, noHeirs := []space.Zone{zone}, map[space.Zone][]peer.ID{zone: nil}
		if owner := g.find.owner; owner != nil && owner.ID != m.self() && space.Overlap(owner.Zones, whole) {
			m.addVacancy(Contact{owner.ID, owner.Addresses, space.Intersect(owner.Zones, whole)}, noHeirs, g.find.neighbours)
		} else {
			m.addVacancy(Contact{Zones: whole}, noHeirs, nil)
		}
	}
}

func (m *Member) takeOver() {
	m.vacancies = slices.DeleteFunc(m.vacancies, func(v *vacancy) bool {
		v.owner.Zones = space.Subtract(v.owner.Zones, m.covered())
		if len(v.owner.Zones) == 0 || m.since(v.opened) >= vacancyTimeout {
			return true
		}
		m.fill(v)
		return false
	})
}

// fill claims those vacant zones for which the conditions of [8.8b] hold [8.8c].
func (m *Member) fill(v *vacancy) {
	vacant, informed := v.owner.Zones, len(v.informants)
	for _, c := range m.around(vacant) {
		if c.ID != v.owner.ID {
			v.informants.add(c)
		}
	}
	finds := v.finds
	if v.finds = map[space.Zone]*find{}; len(v.informants) > informed {
		finds = nil
	}
	// An old owner that has answered and still claims a zone has had it accepted, so that it is not vacant.
	gone := v.owner.ID == "" || m.failed(v.owner.ID) || m.linked(v.owner.ID) != nil
	if v.owner.ID != "" {
		m.need(v.owner, pb.Need_NEED_CONTACTS)
	}
	consulted, vouched := m.consult(v.informants), zonesOf(m.vouched())
	if space.Overlap(vouched, vacant) {
		v.turnsFrom = m.now()
	}
	if !gone || !consulted || len(m.zones) == 0 || m.leaving {
		return
	}
	for held, heirs := range v.heirs {
		for _, zone := range space.Subtract(space.Intersect(v.owner.Zones, []space.Zone{held}), vouched) {
			concerned := slices.Contains(heirs, m.self()) || m.space.Touches(m.zones, zone)
			if !concerned || m.since(v.turnsFrom) < m.wait(v, heirs) || len(m.zones) >= maxZones || zone.In(m.zones) {
				continue
			}
			f := finds[zone]
			if f == nil || f.owner != nil && m.since(f.sent) >= findAgain {
				f = m.find(m.space.Centre(zone), m.owners())
			}
			if v.finds[zone] = f; f.done && f.owner == nil {
				a := m.arrive(zone, slices.Collect(maps.Values(v.informants))...)
				if a.heirsUnknown = len(heirs) == 0; v.owner.ID != "" {
					a.sources.add(v.owner)
				}
				m.config.Log.Info("took over", "zone", zone, "from", v.owner.ID)
			}
		}
	}
}

// wait gives the time until our turn: condition 5.
func (m *Member) wait(v *vacancy, heirs []peer.ID) (wait time.Duration) {
	if len(heirs) == 0 {
		wait = turn
	}
	for _, id := range heirs {
		if id == m.self() {
			return wait
		}
		if !m.failed(id) {
			wait += turn
		}
	}
	return wait + v.jitter
}
