package wire

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/multiformats/go-multihash"

	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/space"
)

// MaxSequence is the highest sequence number.
const MaxSequence = 1<<53 - 1

const (
	maxDimensions   = 8
	maxNetworkName  = 64
	maxPeerID       = 64
	maxAddresses    = 16
	maxAddress      = 256
	maxZones        = 128
	maxHeirs        = 7
	maxContacts     = 128
	maxContactZones = 512
	maxTrail        = 255
	maxEntries      = 1000
	maxLapses       = 4000
	maxKeyField     = 8192
)

// AddressesFit reports whether a list of addresses keeps to the limits of 2.2.
func AddressesFit(addresses [][]byte) bool {
	return len(addresses) <= maxAddresses &&
		!slices.ContainsFunc(addresses, func(address []byte) bool { return len(address) > maxAddress })
}

// checker keeps the first rule that a message breaks.
type checker struct {
	space space.Space
	err   error
}

func (c *checker) require(holds bool, format string, args ...any) {
	if !holds && c.err == nil {
		c.err = fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
	}
}

func (c *checker) atMost(what string, count, limit int) {
	c.require(count <= limit, "%d %s, over the limit of %d", count, what, limit)
}

func (c *checker) key(key []byte) { c.atMost("bytes in a key", len(key), maxKeyField) }

func (c *checker) sequence(sequence uint64) {
	c.require(sequence <= MaxSequence, "the sequence number %d is too high", sequence)
}

func (c *checker) addresses(addresses [][]byte) {
	c.require(AddressesFit(addresses), "too many addresses, or too long a one")
}

func (c *checker) zone(zone string) {
	c.atMost("characters in a zone", len(zone), c.space.Depth())
	c.require(strings.Trim(zone, "01") == "", "a zone has a character other than 0 and 1")
}

func (c *checker) zones(zones []string) {
	c.atMost("zones", len(zones), maxZones)
	for _, zone := range zones {
		c.zone(zone)
	}
}

func (c *checker) peer(id []byte) { c.require(isPeerID(id), "a peer id is not valid") }

func isPeerID(id []byte) bool {
	hash, err := multihash.Decode(id)
	if err != nil || len(id) > maxPeerID {
		return false
	}
	if hash.Code == multihash.IDENTITY {
		key, err := crypto.UnmarshalPublicKey(hash.Digest)
		return err == nil && (key.Type() == crypto.Ed25519 || key.Type() == crypto.Secp256k1)
	}
	return hash.Code == multihash.SHA2_256 && hash.Length == sha256.Size
}

func (c *checker) peers(what string, ids [][]byte, limit int) {
	c.atMost(what, len(ids), limit)
	for _, id := range ids {
		c.peer(id)
	}
}

func (c *checker) contact(contact *pb.Contact) {
	c.peer(contact.Peer)
	c.addresses(contact.Addresses)
	c.zones(contact.Zones)
}

func (c *checker) contacts(contacts []*pb.Contact) {
	c.atMost("contacts", len(contacts), maxContacts)
	zones := 0
	for _, contact := range contacts {
		c.contact(contact)
		zones += len(contact.Zones)
	}
	c.atMost("zones of contacts", zones, maxContactZones)
}
