package member

import (
	"github.com/libp2p/go-libp2p/core/peer"

	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/space"
)

// Limits of section 10.
const (
	maxContacts     = 128
	maxContactZones = 512
)

// Contact is a member as another names it. Its addresses are binary multiaddrs.
type Contact struct {
	ID        peer.ID
	Addresses [][]byte
	Zones     []space.Zone
}

func readContact(c *pb.Contact) Contact {
	return Contact{peer.ID(c.Peer), c.Addresses, space.Normalise(convert[space.Zone](c.Zones))}
}

func readContacts(list []*pb.Contact) (contacts []Contact) {
	for _, c := range list {
		contacts = append(contacts, readContact(c))
	}
	return contacts
}

func (c Contact) wire() *pb.Contact {
	return &pb.Contact{Peer: []byte(c.ID), Addresses: c.Addresses, Zones: convert[string](c.Zones)}
}

// writeContacts leaves out the contacts that do not fit in a message [10a].
func writeContacts(contacts []Contact) (list []*pb.Contact) {
	zones := 0
	for _, c := range contacts {
		if len(list) < maxContacts && len(c.Zones) <= maxZones && zones+len(c.Zones) <= maxContactZones {
			list, zones = append(list, c.wire()), zones+len(c.Zones)
		}
	}
	return list
}

// contactSet holds each member once.
type contactSet map[peer.ID]Contact

// add keeps the addresses that it has for a member if there are no new ones.
func (set contactSet) add(contacts ...Contact) {
	for _, c := range contacts {
		if _, known := set[c.ID]; !known || len(c.Addresses) > 0 {
			set[c.ID] = c
		}
	}
}

func convert[To, From ~string](list []From) (converted []To) {
	for _, item := range list {
		converted = append(converted, To(item))
	}
	return converted
}
