// Package vectors runs every case of protocols/vectors against the Go peer.
package vectors

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
)

const directory = "../../../protocols/vectors"

func TestEveryFileIsRun(t *testing.T) {
	paths, err := filepath.Glob(filepath.Join(directory, "*.json"))
	must(t, err)
	for i, path := range paths {
		paths[i] = filepath.Base(path)
	}
	equalLists(t, "the files", paths,
		[]string{"frames.json", "membership.json", "messages.json", "points.json", "records.json", "routes.json", "zones.json"})
}

// load fails on a field that the test does not know and on an empty list of cases, so that no vector goes unrun.
func load(t *testing.T, name string, file any) {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(directory, name))
	must(t, err)
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	must(t, decoder.Decode(file))
	for field, value := range reflect.ValueOf(file).Elem().Fields() {
		if value.Kind() == reflect.Slice && value.Len() == 0 {
			t.Fatalf("%s has no %s", name, field.Name)
		}
	}
}

type hexBytes []byte

func (h *hexBytes) UnmarshalText(text []byte) (err error) {
	*h, err = hex.DecodeString(string(text))
	return err
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func equalLists[T comparable](t *testing.T, what string, got, want []T) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// equalMessage compares a message with its JSON form, and if the bytes are canonical that form's encoding with them.
func equalMessage(t *testing.T, got proto.Message, form json.RawMessage, encoded []byte, canonical bool) {
	t.Helper()
	want := got.ProtoReflect().New().Interface()
	must(t, protojson.Unmarshal(form, want))
	got.ProtoReflect().SetUnknown(nil)
	if !proto.Equal(got, want) {
		t.Errorf("decoded %v, want %v", got, want)
	}
	if canonical {
		again, err := proto.Marshal(want)
		must(t, err)
		equalLists(t, "the encoding", again, encoded)
	}
}
