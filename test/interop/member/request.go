package member

import (
	"time"

	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/wire"
)

const (
	unavailable = pb.Fault_FAULT_UNAVAILABLE
	busy        = pb.Fault_FAULT_BUSY
	overLimit   = pb.Fault_FAULT_LIMIT
	invalid     = pb.Fault_FAULT_INVALID
	noFault     = pb.Fault_FAULT_UNSPECIFIED

	// pageTimeout is for a Copy, and for a page of a handover.
	pageTimeout = 10 * time.Second
	maxRequests = 10_000
)

// request is an open Publish, Copy or Fetch of ours. Exactly one of its functions is called, once.
type request struct {
	deadline time.Time
	acked    func(*pb.Ack)
	// paged is nil unless it is a Fetch.
	paged func(*pb.Handover)
}

func passing(fault pb.Fault) bool { return fault == unavailable || fault == busy }

// open gives the id under which a request is to be sent to a link.
func (m *Member) open(l *link, timeout time.Duration, r request) uint32 {
	r.deadline = m.now().Add(timeout)
	l.lastID++
	l.requests[l.lastID] = &r
	return l.lastID
}

func (m *Member) receiveAck(l *link, ack *pb.Ack) {
	if ack.Fault != noFault {
		ack.Fault = wire.NewFault(ack.Fault, "").Code // [2.4d]
	}
	if r := l.requests[ack.Id]; r != nil {
		delete(l.requests, ack.Id)
		r.acked(ack)
	}
}

func (m *Member) expireRequests(l *link) {
	for id, r := range l.requests {
		if m.now().After(r.deadline) {
			m.receiveAck(l, &pb.Ack{Id: id, Fault: unavailable, Detail: "there was no answer in time"})
		}
	}
}

// failRequests fails all that rested on our query stream to a link [3.7b] [8.5e].
func (m *Member) failRequests(l *link) {
	requests := l.requests
	l.requests = map[uint32]*request{}
	m.copyAgain(l)
	for _, r := range requests {
		r.acked(&pb.Ack{Fault: unavailable, Detail: "the query stream ended"})
	}
	for _, t := range m.topics {
		if t.upstream == l {
			m.loseUpstream(t, unavailable)
		}
	}
}

// acker gives the function that answers a link's request, unless its query stream has ended by then [3.7a].
func (m *Member) acker(l *link, id uint32) func(*pb.Ack) {
	stream := l.in[Query]
	return func(ack *pb.Ack) {
		if l.in[Query] == stream {
			ack.Id = id
			m.send(l, Update, &pb.UpdateMessage{Body: &pb.UpdateMessage_Ack{Ack: ack}})
		}
	}
}

func (m *Member) receiveRequest(l *link, message *pb.QueryMessage) {
	switch body := message.Body.(type) {
	case *pb.QueryMessage_Query:
		m.receiveQuery(l, body.Query)
	case *pb.QueryMessage_ClearBit:
		if t := m.topics[string(body.ClearBit.Key)]; t != nil {
			t.drop(l) // [6.5a]
			m.tend(t)
		}
	case *pb.QueryMessage_Publish:
		m.receivePublish(l, body.Publish)
	case *pb.QueryMessage_Copy:
		m.receiveCopy(l, body.Copy)
	case *pb.QueryMessage_Fetch:
		m.receiveFetch(l, body.Fetch)
	}
}

func (m *Member) receiveReply(l *link, message *pb.UpdateMessage) {
	switch body := message.Body.(type) {
	case *pb.UpdateMessage_Update:
		m.receiveUpdate(l, body.Update)
	case *pb.UpdateMessage_Refusal:
		m.receiveRefusal(l, body.Refusal)
	case *pb.UpdateMessage_Ack:
		m.receiveAck(l, body.Ack)
	case *pb.UpdateMessage_Handover:
		if r := l.requests[body.Handover.Id]; r != nil && r.paged != nil {
			delete(l.requests, body.Handover.Id)
			r.paged(body.Handover)
		}
	}
}
