package member

import (
	"bytes"
	"errors"
	"time"

	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/record"
	"libp2p-cup/interop/space"
	"libp2p-cup/interop/wire"
)

const (
	requestTimeout = 20 * time.Second
	retryAfter     = 100 * time.Millisecond
	maxReturning   = 64
)

// returns has the records of space that we have given up, on their way to its authority [8.9d].
type returns struct {
	queue []*stored
	open  int
	next  time.Time
}

// receivePublish answers with exactly one Ack [7.1a].
func (m *Member) receivePublish(from *link, publish *pb.Publish) {
	answer := m.acker(from, publish.Id)
	entry, err := record.Check(publish.Entry, m.config.Network, nil, m.now())
	if fault, rejected := errors.AsType[*wire.Fault](err); rejected {
		answer(&pb.Ack{Fault: fault.Code, Detail: fault.Detail}) // [5.4b]
		return
	}
	switch point := m.space.Point(entry.Key); {
	case from.state.Client && entry.Provider != from.ID:
		answer(&pb.Ack{Fault: invalid, Detail: "a client may publish only its own entries"}) // [7.1b]
	case point.In(m.zones):
		m.publishHere(entry, point, answer)
	case publish.Hops >= maxHops:
		answer(&pb.Ack{Fault: unavailable, Detail: "too many hops"})
	default:
		m.publishTo(m.nextHop(point, from), publish.Entry, publish.Hops+1, answer) // [7.1c] [7.1d]
	}
}

func (m *Member) publishTo(next *link, entry *pb.Entry, hops uint32, answer func(*pb.Ack)) {
	switch {
	case next == nil:
		answer(&pb.Ack{Fault: unavailable, Detail: "there is no route"}) // [7.1e]
	case len(next.requests) >= maxRequests:
		answer(&pb.Ack{Fault: busy, Detail: "too many requests are open"})
	default:
		publish := &pb.Publish{Id: m.open(next, requestTimeout, request{acked: answer}), Hops: hops, Entry: entry}
		m.send(next, Query, &pb.QueryMessage{Body: &pb.QueryMessage_Publish{Publish: publish}})
	}
}

// publishHere acts as the authority (7.2).
func (m *Member) publishHere(entry *record.Entry, point space.Zone, answer func(*pb.Ack)) {
	heirs := m.heirsAt(point)
	if !m.serves(point) || len(heirs) < copies-1 && len(m.space.Gaps(m.zones, m.covered())) > 0 {
		answer(&pb.Ack{Fault: unavailable, Detail: "the zone is changing hands, or lacks heirs"}) // [7.2a] [7.2b]
		return
	}
	held, _ := m.store(entry, false)
	if held == nil {
		answer(&pb.Ack{Fault: overLimit, Detail: "there is no room for the entry"})
		return
	}
	ack := &pb.Ack{}
	if !bytes.Equal(held.Signed.Record, entry.Signed.Record) || !bytes.Equal(held.Signed.Signature, entry.Signed.Signature) {
		ack.SupersededBy = held.Sequence // [7.3a]
	}
	open := len(heirs)
	if open == 0 {
		answer(ack)
	}
	for _, heir := range heirs {
		m.sendCopy(heir, []*pb.Entry{held.wire(m.now())}, func(fault pb.Fault) {
			if fault != noFault {
				ack = &pb.Ack{Fault: fault, Detail: "an heir has not taken the entry"}
			}
			if open--; open == 0 {
				answer(ack) // [7.2c]
			}
		})
	}
}

// store merges an entry into the directory, and pushes it if it is news for a key that we supply as its authority.
func (m *Member) store(entry *record.Entry, copied bool) (held *stored, news bool) {
	held, news = m.directory.merge(entry, copied, m.now())
	if t := m.topics[string(entry.Key)]; news && t != nil && t.authority {
		m.change(t, entry)
	}
	return held, news
}

func (m *Member) returnRecords() {
	r := &m.returns
	for len(r.queue) > 0 && r.open < maxReturning && !m.now().Before(r.next) {
		held := r.queue[0]
		r.queue = r.queue[1:]
		point := m.space.Point(held.Key)
		if point.In(m.zones) || m.now().After(held.until) {
			continue
		}
		r.open++
		m.publishTo(m.nextHop(point), held.wire(m.now()), 1, func(ack *pb.Ack) {
			if r.open--; passing(ack.Fault) {
				r.queue, r.next = append(r.queue, held), m.now().Add(retryAfter)
			}
		})
	}
}
