// Package record signs and checks entries: section 5 of the specification.
package record

import (
	"bytes"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	"google.golang.org/protobuf/proto"

	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/wire"
)

const (
	signaturePrefix = "libp2p-cup-record:"

	maxRecord    = 16384
	maxSignature = 1024
	maxKey       = 1024
	maxValue     = 4096
	minTTLMs     = 1000
	maxTTLMs     = 86_400_000
	toleranceMs  = 150_000
)

// Entry is a record that has passed every check.
type Entry struct {
	*pb.Record
	Provider peer.ID
	// Expires is the entry's arrival plus the time that it then had left.
	Expires time.Time
	// Signed is the entry as it came.
	Signed *pb.Entry
}

// Wire gives the entry as it is passed on now: the same bytes [5.2a], with the time that is left (5.3).
func (e *Entry) Wire(now time.Time) *pb.Entry {
	remaining := (max(e.Expires.Sub(now), 0) + time.Millisecond - 1).Milliseconds()
	return &pb.Entry{Record: e.Signed.Record, Signature: e.Signed.Signature, RemainingMs: uint32(remaining)}
}

// Size counts the bytes of the record and its signature.
func (e *Entry) Size() int { return len(e.Signed.Record) + len(e.Signed.Signature) }

// SameOffer reports whether two records have the same addresses and value (6.3).
func (e *Entry) SameOffer(other *Entry) bool {
	return slices.EqualFunc(e.Addresses, other.Addresses, bytes.Equal) &&
		bytes.Equal(e.Value, other.Value) && (e.Value == nil) == (other.Value == nil)
}

// Withdrawal reports whether the record ends its provider's entry.
func (e *Entry) Withdrawal() bool { return e.TtlMs == 0 }

// Fresh reports whether the entry may be shown.
func (e *Entry) Fresh(now time.Time) bool { return now.Before(e.Expires) }

// Multiaddrs gives the provider's addresses, less those of unknown transports (2.2).
func (e *Entry) Multiaddrs() []multiaddr.Multiaddr {
	var known []multiaddr.Multiaddr
	for _, raw := range e.Addresses {
		if address, err := multiaddr.NewMultiaddrBytes(raw); err == nil {
			known = append(known, address)
		}
	}
	return known
}

// Sign encodes a record and signs it. The entry has its whole life before it.
func Sign(key crypto.PrivKey, record *pb.Record) (*pb.Entry, error) {
	encoded, err := proto.Marshal(record)
	if err != nil {
		return nil, err
	}
	signature, err := key.Sign(SignedBytes(encoded))
	if err != nil {
		return nil, err
	}
	return &pb.Entry{Record: encoded, Signature: signature, RemainingMs: record.TtlMs}, nil
}

// SignedBytes gives what the signature of an encoded record covers (5.2).
func SignedBytes(encoded []byte) []byte { return append([]byte(signaturePrefix), encoded...) }

// Check runs the checks of 5.4 in their order, on an entry that arrives now. carrier is the Update that it came in,
// if any. The error is a *wire.Fault.
func Check(entry *pb.Entry, network string, carrier *pb.Update, now time.Time) (*Entry, error) {
	if len(entry.Record) > maxRecord || len(entry.Signature) > maxSignature {
		return nil, overLimit("the record or its signature is too long")
	}
	record := new(pb.Record)
	if proto.Unmarshal(entry.Record, record) != nil {
		return nil, invalid("the record cannot be decoded")
	}
	switch {
	case record.Network != network:
		return nil, invalid("the record is for another network")
	case len(record.Key) == 0 || len(record.Key) > maxKey:
		return nil, overLimit("the key is empty or too long")
	case len(record.Value) > maxValue:
		return nil, overLimit("the value is too long")
	case record.TtlMs != 0 && (record.TtlMs < minTTLMs || record.TtlMs > maxTTLMs):
		return nil, overLimit("the lifetime is out of range")
	case record.TimeMs > uint64(now.UnixMilli()+toleranceMs):
		return nil, invalid("the record was signed in the future")
	case outlives(record, int64(entry.RemainingMs), now):
		return nil, invalid("the entry would outlive what was signed")
	case carrier != nil && !bytes.Equal(record.Key, carrier.Key):
		return nil, invalid("the record is for another key")
	case record.Sequence > wire.MaxSequence:
		return nil, invalid("the sequence number is too high")
	case !wire.AddressesFit(record.Addresses):
		return nil, invalid("too many addresses, or too long a one")
	}
	provider, err := signer(entry, record.PublicKey)
	if err != nil {
		return nil, err
	}
	return &Entry{record, provider, now.Add(time.Duration(entry.RemainingMs) * time.Millisecond), entry}, nil
}

func outlives(record *pb.Record, remainingMs int64, now time.Time) bool {
	ttl, age := int64(record.TtlMs), now.UnixMilli()-int64(record.TimeMs)
	return remainingMs > 0 && remainingMs > min(ttl, ttl-age+toleranceMs)
}

// signer verifies the signature, and gives the id of the peer that made it.
func signer(entry *pb.Entry, publicKey []byte) (peer.ID, error) {
	key, err := crypto.UnmarshalPublicKey(publicKey)
	// ECDSA is the one kind that go-libp2p knows and 5.2 does not.
	if err != nil || key.Type() == crypto.ECDSA {
		return "", invalid("the public key is not an Ed25519, secp256k1 or RSA key")
	}
	if ok, err := key.Verify(SignedBytes(entry.Record), entry.Signature); err != nil || !ok {
		return "", invalid("the signature does not verify")
	}
	id, err := peer.IDFromPublicKey(key)
	if err != nil {
		return "", invalid("the public key gives no peer id")
	}
	return id, nil
}

func invalid(detail string) error { return wire.NewFault(pb.Fault_FAULT_INVALID, detail) }

func overLimit(detail string) error { return wire.NewFault(pb.Fault_FAULT_LIMIT, detail) }
