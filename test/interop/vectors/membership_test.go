package vectors

import (
	"encoding/json"
	"slices"
	"testing"

	"libp2p-cup/interop/space"
)

func TestGaps(t *testing.T) {
	var file struct {
		Gaps []struct {
			Dimensions            space.Space
			Zones, Accepted, Gaps []space.Zone
		}
		// These need a member, and are not run here.
		Takeovers, Overlaps []json.RawMessage
	}
	load(t, "membership.json", &file)
	for _, v := range file.Gaps {
		unknown := space.Subtract([]space.Zone{""}, slices.Concat(v.Zones, v.Accepted))
		gaps := slices.DeleteFunc(unknown, func(zone space.Zone) bool {
			return !slices.ContainsFunc(v.Zones, func(own space.Zone) bool { return v.Dimensions.Touch(own, zone) })
		})
		equalLists(t, "the gaps", gaps, v.Gaps)
	}
}
