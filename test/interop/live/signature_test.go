package live

import (
	"bytes"
	"testing"

	"github.com/libp2p/go-libp2p/core/crypto"
	"google.golang.org/protobuf/encoding/protowire"

	"libp2p-cup/interop/cup"
	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/record"
	"libp2p-cup/interop/space"
)

func alterValue(entry *pb.Entry) {
	entry.Record = bytes.Replace(entry.Record, []byte("genuine"), []byte("altered"), 1)
}

func flipSignatureBit(entry *pb.Entry) { entry.Signature[len(entry.Signature)-1] ^= 1 }

func TestTypeScriptVerifiesGoSignatures(t *testing.T) {
	const home, watcher member = 0, 1
	for _, keyType := range keyTypes {
		t.Run(keyType.name, func(t *testing.T) {
			key, client, other := t.Name(), newPeer(t, keyType.kind).dial(home, cup.Config{}), newPeer(t, keyType.kind)
			signByAnother := func(entry *pb.Entry) {
				var err error
				entry.Signature, err = other.key.Sign(record.SignedBytes(entry.Record))
				must(t, err)
			}
			for _, forge := range []func(*pb.Entry){alterValue, flipSignatureBit, signByAnother} {
				before, entry := home.dropped(t, "forged"), client.sign(key, "genuine", nil)
				forge(entry)
				_, err := client.Publish(t.Context(), entry)
				expectFault(t, err, pb.Fault_FAULT_INVALID)
				expect(t, home.dropped(t, "forged") == before+1, "the member did not count the forgery")
			}
			// A client may publish only its own entries, however well another's is signed (7.1).
			_, err := client.Publish(t.Context(), other.sign(key, "genuine", nil))
			expectFault(t, err, pb.Fault_FAULT_INVALID)
			latest := watcher.watch(t, key)
			expect(t, len(latest()) == 0, "a rejected entry is shown: %v", latest())

			client.provide(key, "genuine", long)
			awaitShown(t, latest, values{client.ID(): "genuine"})
			must(t, client.Withdraw(t.Context(), space.TextKey(key)))
			awaitShown(t, latest, values{})
		})
	}
}

func TestGoVerifiesTypeScriptSignatures(t *testing.T) {
	for _, keyType := range keyTypes {
		t.Run(keyType.name, func(t *testing.T) {
			key, source := t.Name(), keyType.holder
			plain, misled := clientOf(t, 2), clientOf(t, 2)
			plain.lookup(key)
			misled.lookup(key)

			misled.tamperWithEntries(alterValue)
			source.provide(t, key, "genuine", long)
			entry := plain.awaitCached(key, values{source.id(): "genuine"})[0]
			publicKey, err := crypto.UnmarshalPublicKey(entry.PublicKey)
			must(t, err)
			expect(t, int(publicKey.Type()) == keyType.kind, "the member signed with a key of type %v", publicKey.Type())
			misled.drain()
			expect(t, len(misled.updates(key, appended)) == 1, "the append did not arrive")
			expect(t, len(misled.lookup(key)) == 0, "Go took an altered entry")

			misled.tamper(nil)
			source.provide(t, key, "newer", long)
			misled.awaitCached(key, values{source.id(): "newer"})

			misled.tamperWithEntries(flipSignatureBit)
			source.withdraw(t, key)
			plain.awaitCached(key, values{})
			misled.drain()
			expect(t, len(misled.updates(key, deleted)) == 1, "the delete did not arrive")
			expect(t, values{source.id(): "newer"}.areIn(misled.lookup(key)), "Go took an altered withdrawal")
		})
	}
}

func TestAlteredAnswerIsNotReadAsNoProviders(t *testing.T) {
	const source member = 3
	key, client := t.Name(), clientOf(t, 4)
	source.provide(t, key, "genuine", long)
	client.tamperWithEntries(alterValue)
	answered := make(chan []*record.Entry, 1)
	go func() {
		entries, _ := client.Lookup(t.Context(), space.TextKey(key))
		answered <- entries
	}()
	until(t, "the client has asked again", func() bool { return len(client.updates(key, firstTime)) >= 2 })
	client.tamper(nil)
	entries := <-answered
	expect(t, values{source.id(): "genuine"}.areIn(entries), "the lookup gave %v", entries)
}

func TestRecordTravelsByteForByte(t *testing.T) {
	key, source := t.Name(), clientOf(t, 5)
	// An address of an unknown transport and an unknown field, both of which a member would lose by encoding anew.
	entry := source.sign(key, "later version", func(r *pb.Record) {
		r.Addresses = [][]byte{{0xfe, 0xff, 0x03, 0x01}}
		r.ProtoReflect().SetUnknown(protowire.AppendVarint(protowire.AppendTag(nil, 99, protowire.VarintType), 1))
	})
	source.publish(entry)
	for home, client := range clientOfEach(t) {
		expect(t, values{source.ID(): "later version"}.areIn(client.lookup(key)), "member %d lost the entry", home)
		expect(t, bytes.Equal(client.updates(key, firstTime)[0].Entries[0].Record, entry.Record), "member %d changed it", home)
	}
	shown := member(0).lookup(t, key)
	expect(t, len(shown) == 1 && len(shown[0].Addresses) == 0, "TypeScript shows %v", shown)
}
