package member

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/record"
	"libp2p-cup/interop/space"
)

const (
	copies    = 3
	holderFor = 30 * time.Second
)

// holder is a copy holder (8.5).
type holder struct {
	Contact
	last time.Time
}

// wholeCopy is how far an heir's whole copy has come.
type wholeCopy struct {
	// zones is the space whose records have been sent, or are in rest.
	zones   []space.Zone
	rest    []*stored
	sending bool
	next    time.Time
}

// nameHeirs follows [8.5a].
func (m *Member) nameHeirs() {
	m.heirs = map[space.Zone][]*link{}
	for _, zone := range m.zones {
		ranked := m.rank(zone, m.owners())
		m.heirs[zone] = ranked[:min(len(ranked), copies-1)]
		for _, heir := range m.heirs[zone] {
			m.need(heir.Contact, pb.Need_NEED_ZONES)
			m.countAsHolder(heir.Contact)
		}
	}
	maps.DeleteFunc(m.holders, func(_ peer.ID, h holder) bool { return m.since(h.last) >= holderFor })
}

func (m *Member) heirsAt(point space.Zone) []*link {
	for zone, heirs := range m.heirs {
		if point.Within(zone) {
			return heirs
		}
	}
	return nil
}

// countAsHolder makes a member a copy holder for the next 30 s.
func (m *Member) countAsHolder(c Contact) {
	if c.ID != m.self() {
		m.holders[c.ID] = holder{c, m.now()}
	}
}

func (m *Member) copyHolders() []holder {
	return slices.SortedFunc(maps.Values(m.holders), func(a, b holder) int { return cmp.Compare(a.ID, b.ID) })
}

// sendWholeCopies sends each heir the served space that it has not had yet [8.5c].
func (m *Member) sendWholeCopies() {
	arriving := m.arriving()
	for _, l := range m.links {
		var due []space.Zone
		for zone, heirs := range m.heirs {
			if slices.Contains(heirs, l) {
				due = append(due, zone)
			}
		}
		due = space.Subtract(due, arriving)
		c := &l.copy
		if c.zones = space.Intersect(c.zones, due); m.now().Before(c.next) {
			continue
		}
		if missing := space.Subtract(due, c.zones); len(missing) > 0 {
			c.zones, c.rest = due, append(c.rest, m.directory.within(missing)...)
		}
		m.sendNextPage(l)
	}
}

func (m *Member) sendNextPage(l *link) {
	if c := &l.copy; !c.sending && len(c.rest) > 0 {
		var entries []*pb.Entry
		entries, c.rest = m.pageOfRecords(c.rest)
		c.sending = true
		m.sendCopy(l, entries, func(pb.Fault) {
			c.sending = false
			m.sendNextPage(l)
		})
	}
}

// copyAgain has the link's whole copy start over [8.5e].
func (m *Member) copyAgain(l *link) {
	l.copy.zones, l.copy.rest, l.copy.next = nil, nil, m.now().Add(retryAfter)
}

func (m *Member) sendCopy(heir *link, entries []*pb.Entry, done func(pb.Fault)) {
	acked := func(ack *pb.Ack) {
		if passing(ack.Fault) {
			m.copyAgain(heir)
		}
		done(ack.Fault)
	}
	if heir.ended || len(heir.requests) >= maxRequests {
		acked(&pb.Ack{Fault: busy})
		return
	}
	message := &pb.Copy{Id: m.open(heir, pageTimeout, request{acked: acked}), Entries: entries}
	m.send(heir, Query, &pb.QueryMessage{Body: &pb.QueryMessage_Copy{Copy: message}})
}

func (m *Member) receiveCopy(from *link, message *pb.Copy) {
	fault := invalid // [8.5f]
	if !from.state.Client {
		fault = m.mergeCopies(message.Entries, "") // [8.5g]
	}
	m.acker(from, message.Id)(&pb.Ack{Fault: fault}) // [8.5h]
}

// mergeCopies stores those entries from another directory that are within a zone.
func (m *Member) mergeCopies(entries []*pb.Entry, zone space.Zone) (fault pb.Fault) {
	onward := map[*link][]*stored{}
	for _, raw := range entries {
		entry, err := record.Check(raw, m.config.Network, nil, m.now())
		if err != nil {
			if len(entries) == 1 {
				return invalid // [5.4b]
			}
			continue // [5.4c]
		}
		point := m.space.Point(entry.Key)
		if !point.Within(zone) {
			continue
		}
		if held, news := m.store(entry, true); held == nil {
			fault = overLimit
		} else if news && m.serves(point) {
			for _, heir := range m.heirsAt(point) {
				onward[heir] = append(onward[heir], held) // [8.5d]
			}
		}
	}
	for heir, records := range onward {
		heir.copy.rest = append(heir.copy.rest, records...)
		m.sendNextPage(heir)
	}
	return fault
}
