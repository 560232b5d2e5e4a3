package vectors

import (
	"encoding/json"
	"errors"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/record"
	"libp2p-cup/interop/wire"
)

func TestRecords(t *testing.T) {
	var file struct {
		Network string
		NowMs   int64
		Keys    []struct {
			Type, Peer                       string
			PrivateKey, PublicKey, PeerBytes hexBytes
		}
		Entries []struct {
			Name, Provider, Fault string
			Record, Signature     hexBytes
			RemainingMs           uint32
			Valid, Canonical      bool
			JSON                  json.RawMessage
		}
	}
	load(t, "records.json", &file)

	keys := map[string]crypto.PrivKey{}
	for _, v := range file.Keys {
		key, err := crypto.UnmarshalPrivateKey(v.PrivateKey)
		must(t, err)
		keys[v.Peer] = key
		t.Run(v.Type+": the key", func(t *testing.T) {
			publicKey, err := crypto.MarshalPublicKey(key.GetPublic())
			must(t, err)
			equalLists(t, "the public key", publicKey, v.PublicKey)
			id, err := peer.IDFromPrivateKey(key)
			must(t, err)
			equal(t, "the peer id", id.String(), v.Peer)
			equalLists(t, "the peer id's bytes", []byte(id), v.PeerBytes)
		})
	}

	for _, v := range file.Entries {
		t.Run(v.Name, func(t *testing.T) {
			raw := &pb.Entry{Record: v.Record, Signature: v.Signature, RemainingMs: v.RemainingMs}
			entry, err := record.Check(raw, file.Network, nil, time.UnixMilli(file.NowMs))
			if !v.Valid {
				if fault, ok := errors.AsType[*wire.Fault](err); !ok || fault.Code.String() != v.Fault {
					t.Fatalf("got %v, want %s", err, v.Fault)
				}
				return
			}
			must(t, err)
			equal(t, "the provider", entry.Provider.String(), v.Provider)
			equalMessage(t, entry.Record, v.JSON, v.Record, v.Canonical)
			signature, err := keys[v.Provider].Sign(record.SignedBytes(v.Record))
			must(t, err)
			equalLists(t, "the signature", signature, v.Signature)
		})
	}
}
