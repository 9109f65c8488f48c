package workload_test

import (
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/testutil/workload"
)

func TestEventsAreAsDescribed(t *testing.T) {
	events := slices.Collect(workload.Events(1, 3000))
	if !reflect.DeepEqual(events[:50], slices.Collect(workload.Events(1, 50))) {
		t.Error("the same seed gives other events")
	}
	size, actions, tenants := 0, map[string]bool{}, map[string]bool{}
	for _, event := range events {
		draft, err := new(line.Encoder).Encode(&line.Entry{Event: event}, line.Limits{}.OrDefault(), time.Time{})
		if err != nil {
			t.Fatal(err)
		}
		size, actions[event.Action], tenants[event.Tenant] = size+len(draft.Body), true, true
	}
	size /= len(events)
	if size < 475 || size > 525 || len(actions) != workload.Actions || len(tenants) != workload.Tenants {
		t.Errorf("%d bytes an event, %d actions, %d tenants", size, len(actions), len(tenants))
	}
}
