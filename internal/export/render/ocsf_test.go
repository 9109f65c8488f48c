package render_test

import (
	"bytes"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/record"
)

// What OCSF 1.3.0 requires of every event, and of each class. A bar separates
// attributes of which at least one must be there.
var (
	requiredOfAll = []string{
		"activity_id", "category_uid", "class_uid", "severity_id", "time", "type_uid",
		"metadata.version", "metadata.product.vendor_name", "metadata.product.name|metadata.product.uid",
	}
	requiredOf = map[int64][]string{
		3002: {"user.name|user.uid", "service.name|dst_endpoint"},
		6003: {"actor.user.name|actor.user.uid", "api.operation", "src_endpoint.ip|src_endpoint.name"},
	}
)

func TestOCSFHasWhatItsSchemaRequires(t *testing.T) {
	for text := range bytes.Lines(write(t, "ocsf", signing, events(t)...)) {
		event := jsonx.Value(bytes.TrimSpace(text))
		number := func(name string) int64 { n, _ := event.Get(name).Int(); return n }
		class := number("class_uid")
		if requiredOf[class] == nil || number("category_uid") != class/1000 || number("type_uid") != class*100+number("activity_id") {
			t.Errorf("wrongly classed: %s", event)
		}
		for _, required := range append(requiredOf[class], requiredOfAll...) {
			found := false
			for path := range strings.SplitSeq(required, "|") {
				found = found || event.Get(strings.Split(path, ".")...).Text() != ""
			}
			if !found {
				t.Errorf("no %s in %s", required, event)
			}
		}
	}
}

func TestOCSFTypeFollowsTheAction(t *testing.T) {
	for action, want := range map[string]string{
		"user.login.failed": "300201", "auth.success": "300201", "signin.ConsoleLogin": "300201", "session/logout": "300202",
		"iam.CreateLoginProfile": "600301", "pods.list": "600302", "login.policy.update": "600303", "apikey.revoked": "600304",
		"invoice.void": "600399", "job.failed": "600399",
	} {
		stored := store(t, line.Entry{Event: record.Event{Action: action, Outcome: record.Success}})
		if got := jsonx.Value(write(t, "ocsf", signing, stored)).Get("type_uid").Text(); got != want {
			t.Errorf("%s is %s, not %s", action, got, want)
		}
	}
}
