package filter_test

import (
	"fmt"
	"math/big"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

const sample = `{"log":"audit-1","action":"invoice.void","outcome":"denied","principal":"CN=a,OU=b","approvers":["Éva","bo"],` +
	`"detail":{"n":9007199254740993,"one":1.0,"cell":"12.5","a.b":"x y","star":"*","none":null,"items":[{"id":1},{"id":2}]},"nonce":"zzz"}`

func matches(t *testing.T, text, object string) bool {
	t.Helper()
	terms, err := filter.Parse(text)
	logtest.Check(t, err)
	return terms.Match(jsonx.Value(object))
}

func TestMatch(t *testing.T) {
	for want, texts := range map[bool][]string{
		true: {
			"", "action=invoice.*", "Outcome=failure,DENIED", `principal="CN=a,OU=b"`, "approvers=bo", "tenant!=acme", "detail=*", "éva", "VOID bo",
			"detail.n>9007199254740992", "detail.one=1", "detail.cell<=12.50", `detail."a.b"="x y"`, `detail.star="*"`, "detail.none=null", "detail.items.id=2",
		},
		false: {
			"action=invoice", `action="invoice.*"`, "approvers!=bo", "tenant=*", "zzz", "audit-1", "void eva", "outcome=denied action=x",
			"detail.n=9007199254740992", "detail.items.0.id=2", "action>1", "detail.one<1e-999999999999999999999",
		},
	} {
		for _, text := range texts {
			if matches(t, text, sample) != want {
				t.Errorf("%s does not give %t", text, want)
			}
		}
	}
}

func TestMistakesAreExplained(t *testing.T) {
	for text, want := range map[string]string{
		"outcome=ok": "an outcome is", "action==a": "single =", "action=": "value is missing", "action = a": "nothing stands before",
		"detail.at>2026-01-01": "since and until", `action="a`: "not closed", "actoin=a": "did you mean action",
	} {
		if _, err := filter.Parse(text); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s gives %v, want %q", text, err, want)
		}
	}
}

func TestArgumentsLoseTheirShellQuotes(t *testing.T) {
	for _, argument := range []string{`detail."a.b"=x y`, "x y", "outcome=denied approvers=bo"} {
		if text := filter.FromArguments([]string{argument}); !matches(t, text, sample) {
			t.Errorf("%s becomes %s, which does not match", argument, text)
		}
	}
	if text := filter.FromArguments([]string{"y x"}); matches(t, text, sample) {
		t.Errorf("%s matches words that are not in that order", text)
	}
}

func pick(random *rand.Rand, choices ...string) string { return choices[random.IntN(len(choices))] }

func TestWildcardsAgreeWithRegexp(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	word := func() (text string) {
		for range random.IntN(4) {
			text += pick(random, "a", "a", "a", "é", `"`, `\`, "*", "\n")
		}
		return text
	}
	for range 5000 {
		var pattern, expression []string
		for range 1 + random.IntN(3) {
			part := word()
			pattern, expression = append(pattern, filter.Exactly(part).String()), append(expression, regexp.QuoteMeta(part))
		}
		value, text := word()+word(), "reason="+strings.Join(pattern, "*")
		want := regexp.MustCompile(`(?s)^` + strings.Join(expression, ".*") + `$`).MatchString(value)
		if matches(t, text, fmt.Sprintf(`{"reason":%q}`, value)) != want {
			t.Fatalf("%q on %q does not give %t", text, value, want)
		}
	}
}

func TestNumbersAgreeWithBig(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	number := func() (string, *big.Rat) {
		text := pick(random, "", "-") + pick(random, "0", "1", "10", "15", "9007199254740993") +
			pick(random, "", ".0", ".5", ".01", ".150") + pick(random, "", "e0", "e1", "E+2", "e-1", "e400")
		exact, _ := new(big.Rat).SetString(text)
		return text, exact
	}
	for range 2000 {
		a, exactA := number()
		b, exactB := number()
		order := exactA.Cmp(exactB)
		for operator, want := range map[string]bool{"<": order < 0, "<=": order <= 0, "=": order == 0, "!=": order != 0, ">=": order >= 0, ">": order > 0} {
			if matches(t, "detail.n"+operator+b, `{"detail":{"n":`+a+`}}`) != want {
				t.Fatalf("%s %s %s is not %t", a, operator, b, want)
			}
		}
	}
}
