package wire

import (
	"errors"
	"fmt"

	"google.golang.org/protobuf/proto"

	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/space"
)

// ErrSkip marks a frame from a later version, which the receiver ignores while it keeps the stream (2.4).
var ErrSkip = errors.New("unknown kind of message")

// Decode fills in a CanMessage, QueryMessage or UpdateMessage from a frame's body, for a receiver in the given space.
// Its error is ErrSkip or wraps ErrMalformed. It does not check entries: a bad one never spoils a frame.
func Decode(body []byte, message proto.Message, in space.Space) error {
	if err := (proto.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(body, message); err != nil {
		return fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	c := checker{space: in}
	switch message := message.(type) {
	case *pb.CanMessage:
		c.canMessage(message)
	case *pb.QueryMessage:
		c.queryMessage(message)
	case *pb.UpdateMessage:
		c.updateMessage(message)
	default:
		panic(fmt.Sprintf("no protocol carries a %T", message))
	}
	return c.err
}

func (c *checker) canMessage(message *pb.CanMessage) {
	switch body := message.Body.(type) {
	case nil:
		c.err = ErrSkip
	case *pb.CanMessage_State:
		c.state(body.State)
	case *pb.CanMessage_Find:
		c.zone(body.Find.Point)
		c.require(len(body.Find.Point) == c.space.Depth(), "a point is too short")
		c.peers("peers on a trail", body.Find.Trail, maxTrail)
	case *pb.CanMessage_Found:
		c.peers("peers on a trail", body.Found.Trail, maxTrail)
		if body.Found.Owner != nil {
			c.contact(body.Found.Owner)
		}
		c.contacts(body.Found.Neighbours)
	case *pb.CanMessage_Join:
		c.zone(body.Join.Zone)
	case *pb.CanMessage_Grant:
		c.zone(body.Grant.Zone)
		c.contacts(body.Grant.Contacts)
		c.peers("keepers", body.Grant.Keepers, maxContacts)
	}
}

func (c *checker) state(state *pb.State) {
	// A State is measured by its own dimensions, so that a mismatch can be declined by name.
	c.space = space.Space(min(state.Dimensions, maxDimensions))
	c.atMost("bytes in a network name", len(state.Network), maxNetworkName)
	c.addresses(state.Addresses)
	c.atMost("holdings", len(state.Holdings), maxZones)
	for _, holding := range state.Holdings {
		c.zone(holding.Zone)
		c.peers("heirs", holding.Heirs, maxHeirs)
	}
	c.zones(state.Arriving)
	c.contacts(state.Contacts)
}

func (c *checker) queryMessage(message *pb.QueryMessage) {
	switch body := message.Body.(type) {
	case nil:
		c.err = ErrSkip
	case *pb.QueryMessage_Query:
		c.key(body.Query.Key)
	case *pb.QueryMessage_ClearBit:
		c.key(body.ClearBit.Key)
	case *pb.QueryMessage_Publish:
		c.require(body.Publish.Entry != nil, "a Publish has no entry")
	case *pb.QueryMessage_Copy:
		c.atMost("entries", len(body.Copy.Entries), maxEntries)
	case *pb.QueryMessage_Fetch:
		c.space = maxDimensions
		c.zone(body.Fetch.Zone)
	}
}

func (c *checker) updateMessage(message *pb.UpdateMessage) {
	switch body := message.Body.(type) {
	case nil:
		c.err = ErrSkip
	case *pb.UpdateMessage_Update:
		c.update(body.Update)
	case *pb.UpdateMessage_Refusal:
		c.key(body.Refusal.Key)
	case *pb.UpdateMessage_Progress:
		c.key(body.Progress.Key)
	case *pb.UpdateMessage_Ack:
		c.sequence(body.Ack.SupersededBy)
	case *pb.UpdateMessage_Handover:
		c.atMost("entries", len(body.Handover.Entries), maxEntries)
	}
}

func (c *checker) update(update *pb.Update) {
	if update.Kind < pb.UpdateKind_UPDATE_KIND_FIRST_TIME || update.Kind > pb.UpdateKind_UPDATE_KIND_DELETE {
		c.err = ErrSkip
		return
	}
	c.key(update.Key)
	c.atMost("entries", len(update.Entries), maxEntries)
	c.atMost("lapses", len(update.Lapses), maxLapses)
	for _, lapse := range update.Lapses {
		c.peer(lapse.Provider)
		c.sequence(lapse.Sequence)
	}
}
