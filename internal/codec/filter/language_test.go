package filter_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"
	_ "time/tzdata"
	"unicode"

	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

const odd = `{"seq":105,"recorded_at":"2026-03-03T00:00:00.000000Z","ts":"2026-03-02T10:00:00.500000Z","action":"doc.read","outcome":"denied",` +
	`"reason":"404 NOT FOUND (beta) a~b :)","principal":"ΟΔΥΣΣΕΎΣ","resource":"f(x)","remote_addr":"[::ffff:192.0.2.9]:443","approvers":["x","y"],` +
	`"detail":{"range":"1..5","net":"10.0.0.0/8","items[0]":"named","items":["first",{"n":1e2}],"*":"star","a~b":1,"userName":"Ana",` +
	`"v6":"2001:DB8::1%eth0","escaped":"\u0041\/\"b","empty":{}},"nonce":"zzz"}`

func parse(t testing.TB, text string) filter.Filter {
	t.Helper()
	f, err := filter.Parse(text)
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return f
}

var oddTerms = map[bool][]string{
	true: {
		"action=x OR outcome=denied", "action=x seq=1 OR seq=105", "NOT action=x AND NOT NOT seq=105", "NOT(action=x)", "(action=x)OR(seq=105)",
		"( seq=105 )", "(action=x OR resource=f(x))", "NOT (action=x OR seq=1) (beta) OR action=x", "principal~οδυσσεύς", "action~DOC.*", "action!~x",
		"*=first", "*=100", "*~ANA", "detail.*=star", "detail.items.*>99", "*!=zzz", "detail.empty.*=*", "detail.items[1].n=100", "approvers[1]=y",
		"remote_addr=192.0.2.9", "remote_addr=192.0.2.0/24", "remote_addr=::ffff:192.0.2.0/120", "detail.v6=2001:db8:0::1", "detail.v6=2001:db8::/32",
		"seq=100..110", "seq=..105", "seq=1,105..", "seq>104.5", "ts=2026-03-02", "ts=2026-03", "ts=2026-03-02T10:00", "ts>2026-03-02T10:00:00Z",
		"ts<=2026-03-02", "ts=2026-03-01..2026-03-02", "ts=2026-03-02T11:00:00+01:00", "recorded_at>2026-03-02", "ts=1772445600", `detail.escaped~"a/\"B"`,
		// Text that looks like syntax.
		"detail.range=1..5", "detail.net=10.0.0.0/8", "resource=f(x)", "a~b", "(beta)", ":)", "NOT", "detail.items[0]=named", "detail.items[0]=first",
		"detail.a~b=1", `detail."*"=star`, "ts=2026-03-02*", "reason=*:)",
	},
	false: {
		"action=x (seq=1 OR seq=105)", "NOT seq=105 OR action=x", "action=x or outcome=denied", "(found)", "*=zzz", "*=105", "*=userName", "detail.*=denied",
		`detail."*"=first`, "approvers[0]=y", "detail.items[0]!=named", `detail."items[0]"=first`, "action!~DOC.READ", "remote_addr!=192.0.2.0/24",
		`remote_addr="192.0.2.9"`, "remote_addr=192.0.2.9:80", "remote_addr=192.0.3.0/24", `seq="100..110"`, "seq=106..", "ts>2026-03-02", "ts<2026-03-02",
		"ts!=2026-03-02", "recorded_at=2026-03-02", "ts=2026-03-02T10:00:00.4Z", "ts=2026-03-01..2026-03-02T10:00",
	},
}

func TestLanguage(t *testing.T) {
	for want, texts := range oddTerms {
		for _, text := range texts {
			if parse(t, text).Match(jsonx.Value(odd)) != want {
				t.Errorf("%s does not give %t", text, want)
			}
		}
	}
}

func TestMisuseIsExplained(t *testing.T) {
	deep := func(n int) string { return strings.Repeat("(", n) + "seq=1" + strings.Repeat(")", n) }
	parse(t, deep(filter.MaxDepth))
	for text, want := range map[string]string{
		"seq=1 OR": `"OR": a term is missing after`, "OR seq=1": "missing before", "(OR seq=1)": `"OR": a term is missing before`, "a AND OR b": "missing after",
		"(seq=1 OR seq=2": "not closed", "seq=1 OR seq=2)": "closes no group", "action=(a OR b)": "closes no group", "a OR ()": "missing after",
		"seq=9..1": "swap its ends", "ts=2026-03-02..2026-03-01": "swap its ends", "ts>7d": "since and until", "(actoin=a)": "did you mean action",
		deep(filter.MaxDepth + 1): "nest 32 deep", strings.Repeat("a OR ", filter.MaxTerms) + "a": "256 terms",
		strings.Repeat("(", filter.MaxLength-5) + " OR a": "nest 32 deep", strings.Repeat("a", filter.MaxLength+1): "bytes long",
	} {
		if _, err := filter.Parse(text); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%.60s gives %.200v, want %q", text, err, want)
		}
	}
}

func TestArguments(t *testing.T) {
	for want, arguments := range map[string][]string{
		"seq=1 OR seq=2":                  {"(seq=1", "OR", "seq=2)"},
		"seq=1 OR seq=3":                  {"seq=1 OR seq=3"},
		"(seq=1 OR seq=2) tenant=a":       {"seq=1 OR seq=2", "tenant=a"},
		"tenant=a (timeout OR refused)":   {"tenant=a (timeout OR refused)"},
		"NOT (seq=1 tenant=a)":            {"NOT", "seq=1 tenant=a"},
		"NOT timeout":                     {"NOT timeout"},
		`reason="no such user" OR seq=1`:  {"(reason=no such user", "OR", "seq=1)"},
		`seq=1 OR reason="no such user"`:  {"(", "seq=1", "OR", "reason=no such user)"},
		`reason="404 NOT FOUND"`:          {"reason=404 NOT FOUND"},
		`"not found"`:                     {"NOT FOUND"},
		`"(beta) release" OR seq=1`:       {"(beta) release", "OR", "seq=1"},
		`principal~"Ana Smith"`:           {"principal~Ana Smith"},
		`reason="this or that"`:           {"reason=this or that"},
		`detail.sql="a WHERE b=1 OR c=2"`: {"detail.sql=a WHERE b=1 OR c=2"},
		`seq=1 "or" seq=2`:                {"seq=1 or seq=2"},
	} {
		if got := parse(t, filter.FromArguments(arguments)).String(); got != want {
			t.Errorf("%q gives %s, want %s", arguments, got, want)
		}
	}
}

func TestWordsThatMayBeOperators(t *testing.T) {
	for text, want := range map[string]bool{
		"seq=1 or seq=2": true, "a And b": true, "not seq=1": true, "(seq=1 || seq=2)": true, "NOT (a or b)": true,
		`a "or" b`: false, "or": false, "a or": false, "or a": false, "a OR or OR b": false, "reason=or a": false,
		"not found": false, "user not found": false, "a not seq=1": true, "not (a OR b)": true,
	} {
		f := parse(t, text)
		if got := f.Ambiguity() != nil; got != want || parse(t, f.String()).Ambiguity() != nil {
			t.Errorf("%s: %v", text, f.Ambiguity())
		}
	}
	if parse(t, "ts=today").Warning() == nil || parse(t, "ts=2026-03-02").Warning() != nil {
		t.Error("a configuration must be warned of today, and of no date")
	}
}

func TestSlipsInsideAnArgument(t *testing.T) {
	for argument, want := range map[string]bool{
		"tenant!=acme AND reason=no such user": true, "principal=ana or timeout or principal=ben": true,
		"principal!~ana OR reason=no such user": true, "principal=ana||principal=ben": true, "seq=1 | seq=2": true,
		"detail.url~*id=7*": true, `detail.url~*"id=7"*`: false, "detail.a~b=1": false, "ts=2026-3-2": true, "ts!=monday": true, "recorded_at=2026-03-02..2026-02-30": true,
		`reason="a OR principal=ben"`: false, `reason="a||seq=1"`: false, "reason=this or that": false, "detail.url=/a?b=1&action=x": false,
		"detail.sql=a WHERE b=1 OR c=2": false, "ts=2026-03*": false, "ts=2026-03": false,
	} {
		if err := parse(t, filter.FromArguments([]string{argument})).Ambiguity(); (err != nil) != want {
			t.Errorf("%s: %v", argument, err)
		}
	}
}

func TestDaysFollowTheZone(t *testing.T) {
	for _, c := range [][3]string{
		{"Europe/Berlin", "ts=today", "ts=2026-03-28T23:00:00.000000Z..2026-03-29T21:59:59.999999Z"}, // a day of 23 hours
		{"Europe/Berlin", "ts>Yesterday", "ts>2026-03-28T22:59:59.999999Z"},
		{"Europe/Berlin", `ts<"2026-07-01 08:00"`, "ts<2026-07-01T06:00:00.000000Z"},
		{"America/Santiago", "ts>=2026-09-06", "ts>=2026-09-06T04:00:00.000000Z"}, // which has no midnight
	} {
		zone, err := time.LoadLocation(c[0])
		logtest.Check(t, err)
		f, err := filter.ParseIn(c[1], filter.Context{Location: zone, Now: time.Date(2026, 3, 28, 23, 30, 0, 0, time.UTC)})
		if err != nil || f.String() != c[2] {
			t.Errorf("%s in %s is %s, %v; want %s", c[1], c[0], f, err, c[2])
		}
	}
}

func TestPlainTermsAreReadBothWays(t *testing.T) {
	for want, texts := range map[bool][]string{
		true: {
			"action=x or outcome=denied", "( action=x or seq=105 )", "not action=x", `action="x OR outcome=denied"`, `"absent or beta"`, "seq=100..110",
			`detail."*"=first`, "detail.username~ana", "ts=today", "remote_addr=192.0.2.0/24", "detail.items[0]=first",
			"not found", "remote_addr!=192.0.2.0/24", "seq=105 not", // by what they meant then
		},
		false: {"action=x", "action=x or seq=1", "tenant=a ( action=x or seq=105 )", `"not there"`, "action=x or"},
	} {
		for _, text := range texts {
			f, err := filter.ParseBothWays(text, time.Date(2026, 3, 2, 12, 0, 0, 0, time.UTC))
			if err != nil || f.Match(jsonx.Value(odd)) != want {
				t.Errorf("%s is read as %s, %v, which does not give %t", text, f, err, want)
			}
		}
	}
}

func key(json string) string { return string(filter.AppendKey([]byte("x"), jsonx.Value(json))[1:]) }

// The index stores hashes of these, so a change here needs a new index version.
func TestKeys(t *testing.T) {
	for want, spellings := range map[string][]string{
		"100": {`100`, `1e2`, `100.0`, `"0100"`, `0.001E+5`}, "0": {`0`, `-0.0`}, "-125e-2": {`-1.25`, `-12.50e-1`},
		"1e40": {`1e40`, "1" + strings.Repeat("0", 40)}, "null": {`null`, `"NULL"`}, "": {`""`}, "a\"σ long enough": {`"\u0041\"ς LONG Enough"`},
		"192.0.2.9":   {`"192.0.2.9"`, `"192.0.2.9:443"`, `"::FFFF:192.0.2.9"`, `"[::ffff:c000:209]:1"`, `"::ffff:192.0.2.9:443"`},
		"2001:db8::1": {`"2001:DB8:0::1"`, `"[2001:db8::1%eth0]:443"`}, "10:00:00": {`"10:00:00"`},
	} {
		for _, json := range spellings {
			if got := key(json); got != want {
				t.Errorf("the key of %s is %s, want %s", json, got, want)
			}
		}
	}
	for r := range rune(0x1F000) {
		for _, other := range []rune{unicode.ToLower(r), unicode.ToUpper(r)} {
			if other != r && key(`"`+string(r)+`"`) != key(`"`+string(other)+`"`) {
				t.Errorf("%c and %c have different keys", r, other)
			}
		}
	}
}

func TestAddressesAgreeWithNetip(t *testing.T) {
	random, everything, found := rand.New(rand.NewPCG(1, 0)), parse(t, "*=0.0.0.0/0,::/0")[0], 0
	for range 100_000 {
		text := ""
		for range 1 + random.IntN(9) {
			text += pick(random, "0:", "1:", "Ab:", "ffff:", ":", "::", "12345", "g", "1.", "256.", "01.")
		}
		text += pick(random, "", "a", "a", "1.2.3.4", "a%z")
		addr, err := netip.ParseAddr(text)
		if got := everything.Accepts(jsonx.Value(`"` + text + `"`)); got != (err == nil) {
			t.Fatalf("%s is an address: %t, but %v", text, got, err)
		}
		if err == nil {
			found++
			if got := key(`"` + text + `"`); got != addr.WithZone("").Unmap().String() {
				t.Fatalf("%s is read as %s", text, got)
			}
		}
	}
	if found < 1000 {
		t.Errorf("only %d addresses", found)
	}
}

func TestABlockIsRuledOutOnlyWithoutTheText(t *testing.T) {
	f := parse(t, "Straße-Ωmega OR action=none")
	for at := range 1100 { // across the pieces that are folded
		block := []byte(strings.Repeat("é", at/2) + strings.Repeat("x", at%2) + `STRAßE-ωMEGA \" \\u`)
		if !f.MayBeIn(block) || f.MayBeIn(bytes.Replace(block, []byte("GA"), []byte("G"), 1)) {
			t.Fatalf("wrong with the word at %d", at)
		}
	}
}

// checkShortcuts holds Keys, Bounds and MayBeIn to Match.
func checkShortcuts(t *testing.T, f filter.Filter, line jsonx.Value) {
	if f.Match(line) && !f.MayBeIn(line) {
		t.Fatalf("%s matches %s, which MayBeIn rules out", f, line)
	}
	for term := range f.Leaves() {
		if term.Operator == filter.Word {
			continue
		}
		accepted := !term.EachValue(line, func(v jsonx.Value) bool { return !term.Accepts(v) })
		if term.Match(line) != (accepted != (term.Operator == filter.NotEqual)) {
			t.Fatalf("Match and Accepts differ for %s on %s", term, line)
		}
		keys, ok := term.Keys()
		for scalar := range line.Scalars() {
			if ok && term.Accepts(scalar) && !slices.ContainsFunc(keys, func(k []byte) bool { return string(k) == key(string(scalar)) }) {
				t.Fatalf("%s accepts %s, whose key is not among %q", term, scalar, keys)
			}
		}
		if low, high, ok := term.Bounds(); ok && term.Match(line) {
			value := term.Path.First(line)
			n, isSeq := value.Int()
			if !isSeq {
				at, err := time.Parse(time.RFC3339, value.Text())
				logtest.Check(t, err)
				n = at.UnixMicro()
			}
			if n < low || n > high {
				t.Fatalf("%s matches %s, outside %d to %d", term, value, low, high)
			}
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range slices.Concat(oddTerms[true], oddTerms[false],
		[]string{`action=invoice.*,"a b" detail.n>=1e3`, `principal!="CN=\"a" Vo*d`, `detail."a.b"=*`, "a *", "detail=**", `detail=""*`}) {
		f.Add(seed, "1.50")
	}
	f.Fuzz(func(t *testing.T, text, value string) {
		_, _ = filter.Parse(filter.FromArguments([]string{text, value})) // it must not panic
		quoted := jsonx.AppendString(nil, value)
		lines := []jsonx.Value{jsonx.Value(sample), jsonx.Value(odd), fmt.Appendf(nil, `{"reason":%s,"detail":{"n":[%[1]s]}}`, quoted)}
		if exactly := "NOT (seq=1 OR reason!=" + filter.Exactly(jsonx.Value(quoted).Text()).String() + ")"; !parse(t, exactly).Match(lines[2]) {
			t.Fatalf("%s does not match %s", exactly, lines[2])
		}
		if plain, err := filter.ParsePlain(text); err == nil {
			both, err := filter.ParseBothWays(text, time.Time{})
			if err != nil || slices.ContainsFunc(lines, func(line jsonx.Value) bool { return plain.Match(line) && !both.Match(line) }) {
				t.Fatalf("a hold on %q covers less as %s, %v", text, both, err)
			}
		}
		terms, err := filter.Parse(text)
		if err != nil {
			return
		}
		back, err := filter.ParseIn(terms.String(), filter.Context{Location: time.FixedZone("", 3600), Now: time.Unix(1, 0)})
		if err != nil || back.String() != terms.String() {
			t.Fatalf("%q is printed as %q, and comes back as %q, %v", text, terms, back, err)
		}
		for _, line := range lines {
			if back.Match(line) != terms.Match(line) {
				t.Fatalf("%q is printed as %q, which differs on %s", text, terms, line)
			}
			checkShortcuts(t, terms, line)
		}
	})
}
