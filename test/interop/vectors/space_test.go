package vectors

import (
	"fmt"
	"testing"

	"github.com/ipfs/go-cid"

	"libp2p-cup/interop/space"
)

func TestPoints(t *testing.T) {
	var file struct {
		Points []struct {
			Name        string
			Text, CID   *string
			Key         hexBytes
			Dimensions  space.Space
			Point       space.Zone
			Coordinates []int64
		}
	}
	load(t, "points.json", &file)
	for _, v := range file.Points {
		t.Run(v.Name, func(t *testing.T) {
			if v.Text != nil {
				equalLists(t, "the text's key", space.TextKey(*v.Text), v.Key)
			}
			if v.CID != nil {
				id, err := cid.Decode(*v.CID)
				must(t, err)
				equalLists(t, "the CID's key", space.CIDKey(id), v.Key)
			}
			equal(t, "the point", v.Dimensions.Point(v.Key), v.Point)
			coordinates, _ := v.Dimensions.Box(v.Point)
			equalLists(t, "the coordinates", coordinates, v.Coordinates)
		})
	}
}

func TestZones(t *testing.T) {
	type placed struct {
		Dimensions space.Space
		Zone       space.Zone
	}
	var file struct {
		Boxes []struct {
			placed
			Low, Size []int64
		}
		Distances []struct {
			placed
			Point    space.Zone
			Distance int64
		}
		Touching []struct {
			Dimensions space.Space
			A, B       space.Zone
			Touches    bool
		}
		Normalising []struct{ Zones, Normalised []space.Zone }
		Subtracting []struct{ Zones, Holes, Left []space.Zone }
		LongLinks   []struct {
			placed
			Points []space.Zone
		}
		Heirs []struct {
			placed
			Members []space.Member
			Ranked  []string
		}
	}
	load(t, "zones.json", &file)
	run := func(list string, i int, test func(*testing.T)) { t.Run(fmt.Sprint(list, " ", i), test) }

	for i, v := range file.Boxes {
		run("boxes", i, func(t *testing.T) {
			low, size := v.Dimensions.Box(v.Zone)
			equalLists(t, "low", low, v.Low)
			equalLists(t, "size", size, v.Size)
		})
	}
	for i, v := range file.Distances {
		run("distances", i, func(t *testing.T) {
			equal(t, "the distance", v.Dimensions.Distance(v.Zone, v.Point), v.Distance)
		})
	}
	for i, v := range file.Touching {
		run("touching", i, func(t *testing.T) {
			equal(t, "a touches b", v.Dimensions.Touch(v.A, v.B), v.Touches)
			equal(t, "b touches a", v.Dimensions.Touch(v.B, v.A), v.Touches)
		})
	}
	for i, v := range file.Normalising {
		run("normalising", i, func(t *testing.T) { equalLists(t, "the zones", space.Normalise(v.Zones), v.Normalised) })
	}
	for i, v := range file.Subtracting {
		run("subtracting", i, func(t *testing.T) { equalLists(t, "left", space.Subtract(v.Zones, v.Holes), v.Left) })
	}
	for i, v := range file.LongLinks {
		run("longLinks", i, func(t *testing.T) { equalLists(t, "the points", v.Dimensions.LongLinks(v.Zone), v.Points) })
	}
	for i, v := range file.Heirs {
		run("heirs", i, func(t *testing.T) {
			var ranked []string
			for _, member := range v.Dimensions.RankHeirs(v.Zone, v.Members) {
				ranked = append(ranked, member.Peer)
			}
			equalLists(t, "the heirs", ranked, v.Ranked)
		})
	}
}

func TestRoutes(t *testing.T) {
	var file struct {
		Routes []struct {
			Name       string
			Dimensions space.Space
			Zones      []space.Zone
			Links      []space.Member
			Point      space.Zone
			NextHop    string
		}
	}
	load(t, "routes.json", &file)
	for _, v := range file.Routes {
		t.Run(v.Name, func(t *testing.T) {
			hop, ok := v.Dimensions.NextHop(v.Zones, v.Links, v.Point)
			equal(t, "there is a route", ok, v.NextHop != "")
			equal(t, "the next hop", hop, v.NextHop)
		})
	}
}
