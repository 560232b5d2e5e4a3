package vectors

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"testing"
	"testing/iotest"
	"time"

	"google.golang.org/protobuf/proto"

	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/record"
	"libp2p-cup/interop/space"
	"libp2p-cup/interop/wire"
)

func TestFrames(t *testing.T) {
	var file struct {
		Streams []struct {
			Name      string
			Bytes     hexBytes
			Frames    []hexBytes
			Malformed bool
		}
	}
	load(t, "frames.json", &file)
	errWaiting := errors.New("the reader waits for more")
	for _, v := range file.Streams {
		t.Run(v.Name, func(t *testing.T) {
			for _, arrived := range []io.Reader{bytes.NewReader(v.Bytes), iotest.OneByteReader(bytes.NewReader(v.Bytes))} {
				reader := bufio.NewReader(io.MultiReader(arrived, iotest.ErrReader(errWaiting)))
				for _, want := range v.Frames {
					frame, err := wire.ReadFrame(reader)
					must(t, err)
					equalLists(t, "a frame", frame, want)
				}
				_, err := wire.ReadFrame(reader)
				equal(t, "malformed", errors.Is(err, wire.ErrMalformed), v.Malformed)
				equal(t, "waiting", errors.Is(err, errWaiting), !v.Malformed)
			}
		})
	}
}

func TestMessages(t *testing.T) {
	var file struct {
		Network    string
		Dimensions space.Space
		NowMs      int64
		Messages   []struct {
			Name, Protocol, Outcome string
			Bytes                   hexBytes
			Canonical               bool
			JSON                    json.RawMessage
		}
	}
	load(t, "messages.json", &file)
	for _, v := range file.Messages {
		t.Run(v.Protocol[len("/cup/"):]+" "+v.Name, func(t *testing.T) {
			message := map[string]proto.Message{
				wire.CanProtocol:    new(pb.CanMessage),
				wire.QueryProtocol:  new(pb.QueryMessage),
				wire.UpdateProtocol: new(pb.UpdateMessage),
			}[v.Protocol]
			err := wire.Decode(v.Bytes, message, file.Dimensions)
			want, known := map[string]error{"accept": nil, "skip": wire.ErrSkip, "malformed": wire.ErrMalformed}[v.Outcome]
			if !known || !errors.Is(err, want) {
				t.Fatalf("got %v, want the outcome %q", err, v.Outcome)
			}
			if err != nil {
				return
			}
			equalMessage(t, message, v.JSON, v.Bytes, v.Canonical)
			entries, carrier := entriesOf(message)
			for _, entry := range entries {
				_, err := record.Check(entry, file.Network, carrier, time.UnixMilli(file.NowMs))
				must(t, err)
			}
		})
	}
}

func entriesOf(message proto.Message) (entries []*pb.Entry, carrier *pb.Update) {
	switch m := message.(type) {
	case *pb.QueryMessage:
		if publish := m.GetPublish(); publish != nil {
			return []*pb.Entry{publish.Entry}, nil
		}
		return m.GetCopy().GetEntries(), nil
	case *pb.UpdateMessage:
		return slices.Concat(m.GetUpdate().GetEntries(), m.GetHandover().GetEntries()), m.GetUpdate()
	}
	return nil, nil
}
