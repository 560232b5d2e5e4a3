package member

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/space"
)

const (
	findTimeout = 3 * time.Second
	maxDetours  = 8
	maxTrail    = 255
)

// find is a Find of our own (8.2). Once it is done, a nil owner means that it named none.
type find struct {
	via        *link
	sent       time.Time
	done       bool
	owner      *Contact
	neighbours []Contact
}

// find asks who owns a point, through the nearest of the links.
func (m *Member) find(point space.Zone, links []*link) *find {
	f := &find{via: m.nearest(links, point), sent: m.now()}
	if f.done = f.via == nil; !f.done {
		id := rand.Uint32()
		m.finds[id] = f
		m.send(f.via, Can, &pb.CanMessage{Body: &pb.CanMessage_Find{Find: &pb.Find{Id: id, Point: string(point)}}})
	}
	return f
}

func (m *Member) expireFinds() {
	for id, f := range m.finds {
		if m.since(f.sent) >= findTimeout {
			f.done = true
			delete(m.finds, id)
		}
	}
}

func (m *Member) receiveFind(from *link, request *pb.Find) {
	point := space.Zone(request.Point)
	found := &pb.Found{Id: request.Id, Trail: request.Trail, Hops: uint32(len(request.Trail)) + 1}
	if point.In(m.zones) {
		found.Owner = Contact{m.self(), m.config.Self.Addresses, m.zones}.wire()
		found.Neighbours = writeContacts(m.neighbours())
		m.sendFound(from, found) // [8.2a]
		return
	}
	trail := append(slices.Clip(request.Trail), []byte(from.ID))
	next := m.nearest(slices.DeleteFunc(m.owners(), func(l *link) bool {
		is := func(id []byte) bool { return peer.ID(id) == l.ID }
		return slices.ContainsFunc(trail[1:], is) || is(trail[0]) && !point.In(l.Zones)
	}), point)
	detours := uint64(request.Detours)
	if next != nil && !m.nearer(next, point) {
		detours++
	}
	if next == nil || detours > maxDetours || len(trail) >= maxTrail {
		m.sendFound(from, found) // [8.2c]
		return
	}
	onward := &pb.Find{Id: request.Id, Point: request.Point, Trail: trail, Detours: uint32(detours)}
	m.send(next, Can, &pb.CanMessage{Body: &pb.CanMessage_Find{Find: onward}}) // [8.2b]
}

func (m *Member) receiveFound(from *link, found *pb.Found) {
	if last := len(found.Trail) - 1; last >= 0 && peer.ID(found.Trail[last]) != m.self() {
		if back := m.linked(peer.ID(found.Trail[last])); back != nil && len(from.claim) > 0 {
			found.Trail, found.Sighting = found.Trail[:last], nil
			m.sendFound(back, found) // [8.2d]
		}
	} else if f := m.finds[found.Id]; f != nil && f.via == from {
		delete(m.finds, found.Id)
		f.done, f.neighbours = true, readContacts(found.Neighbours)
		if found.Owner != nil {
			f.owner = new(readContact(found.Owner))
		}
	}
}

func (m *Member) sendFound(to *link, found *pb.Found) {
	m.send(to, Can, &pb.CanMessage{Body: &pb.CanMessage_Found{Found: found}})
}
