package sensitive_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/privacy/sensitive"
)

func TestManyValuesAreFoundAsFewAre(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	text := func(length int) (text string) {
		for range length {
			text += []string{"a", "a", "a", "b", "-", "é"}[random.IntN(6)]
		}
		return text
	}
	answers := map[bool]int{}
	for range 300 {
		var values sensitive.Values
		for range 12 {
			values = append(values, []byte(text(1+random.IntN(14))))
		}
		finder := values.Finder()
		for range 30 {
			near := values[random.IntN(len(values))]
			candidate := jsonx.AppendString(nil, text(random.IntN(4))+string(near)+text(random.IntN(4)))
			want := values.FoundIn(candidate)
			answers[want]++
			if finder.FoundIn(candidate) != want {
				t.Fatalf("%q in %s: want %v", values, candidate, want)
			}
		}
	}
	if min(answers[true], answers[false]) < 1000 {
		t.Errorf("the cases are one-sided: %v", answers)
	}
}

func TestEverySpellingAndEveryValueIsCovered(t *testing.T) {
	var many []string
	for i := range 1000 {
		many = append(many, fmt.Sprintf(`"u%d@x.test"`, i))
	}
	stored := `{"reason":"to u999@x.test","detail":{"EMAIL":[` + strings.Join(many, ",") + `],"Email#2":"ana","note":"for Ana","emails":1}}`
	const want = `{"reason":"[REDACTED]","detail":{"EMAIL":"[REDACTED]","Email#2":"[REDACTED]","note":"[REDACTED]","emails":1}}`
	if got := parse(t, "detail.email").Redact(jsonx.Value(stored)); string(got) != want {
		t.Errorf("got %.300s", got)
	}
}

func TestAValueThatTheOriginalHoldsInAnotherFormIsHidden(t *testing.T) {
	for _, test := range []struct{ path, stored string }{
		{"resource", `{"format":"aks","resource":"clinic/olek","detail":{"log":{"objectRef":{"name":"olek"}},"n":"kept"}}`},
		{"resource", `{"format":"cloudtrail","resource":"b1/a/olek.pdf","detail":{"requestParameters":{"bucketName":"b1","key":"a/olek.pdf"},"n":"kept"}}`},
		{"detail.body.user.email", `{"detail":{"body":"{\"user\": {\"Email\": \"olek@x.test\"}}","n":"kept"}}`},
		{"detail.body.user.email", `{"detail":{"body":"{\"user\":\"{\\\"email\\\":\\\"olek@x.test\\\"}\"}","n":"kept"}}`},
		{"detail.body.email", `{"detail":{"body":"{\"name\":\"kept\"}"}}`},
	} {
		if got := string(parse(t, test.path).Redact(jsonx.Value(test.stored))); strings.Contains(got, "olek") || !strings.Contains(got, "kept") {
			t.Errorf("%s: got %s", test.path, got)
		}
	}
}

func TestTheTargetsPathsAreLinearInSize(t *testing.T) {
	const n = 2000
	paths := parse(t, "detail.email")
	copies := strings.Repeat(`"ana",`, n)
	event := jsonx.Value(`{"detail":{"email":"ana","` + strings.Repeat("k", n) + `":[` + copies + `1],"` + strings.Repeat("j", n) + `":["kept"]}}`)
	spelled := 0
	got := string(paths.ReplaceBounded(event, paths.Find(event), func(target sensitive.Target) jsonx.Value {
		spelled += len(target.Path.String())
		return jsonx.Value(`"x"`)
	}))
	if spelled > len(event) || strings.Contains(got, "ana") || !strings.Contains(got, `["kept"]`) {
		t.Errorf("%d bytes of paths for an event of %d, which became %d", spelled, len(event), len(got))
	}
}
