package search_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"math/big"
	"math/rand/v2"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

// The evaluator here shares no code with package filter. It works on decoded JSON, and makes
// each expression's text and meaning together.

var (
	oddNames     = []string{"ana", "ANA", "Zoë \"Z\"", "ZOË \"z\"", "ΟΔΟΣ", "οδος", "\u212Aim", "kim", "back\\slash\n", "f(x)", "OR", "17", "1..5"}
	oddNumbers   = []string{"100", "1e2", "100.0", "0.1E3", "-0", "0", "1.5", "15e-1", "17", "9007199254740993", "9007199254740992", "-3"}
	oddAddresses = []string{"192.0.2.9", "192.0.2.9:443", "::ffff:192.0.2.9", "[::ffff:c000:207]:80", "198.51.100.4", "2001:DB8::1", "[2001:db8:0::1]:443", "192.0.2.0/24", "gateway"}
	oddPaths     = []string{
		"principal", "principal", "resource", "remote_addr", "tenant", "correlation_id", "approvers", "approvers[1]", "detail.n", "detail.secret",
		"detail.items", "detail.items[0]", "detail.items.v", "detail.items.1.v", "detail.absent", "detail.*", "detail.items.*", "*",
	}
)

func oddEvent(random *rand.Rand, n int) auditseal.Event {
	scalar := func() any {
		return oneOf[any](random, oneOf(random, oddNames...), oneOf(random, oddAddresses...), oneOf(random, oddNumbers...),
			json.Number(oneOf(random, oddNumbers...)), json.Number(oneOf(random, oddNumbers...)), true, nil, fmt.Sprint("rare-", n))
	}
	return auditseal.Event{
		ID: fmt.Sprint("id-", n), Time: epoch.Add(time.Duration(n/4+random.IntN(9)) * time.Hour), Action: "doc.read", Outcome: auditseal.Success,
		Principal: oneOf(random, oddNames...), Resource: oneOf(random, oddNames...), RemoteAddr: oneOf(random, oddAddresses...),
		Tenant: oneOf(random, "", "ana", "ANA"), CorrelationID: oneOf(random, "", "kim", "Kim", "192.0.2.9:443", "100"),
		Approvers: []string{oneOf(random, oddNames...), oneOf(random, oddNames...)},
		Detail: []slog.Attr{
			slog.Any("n", scalar()), slog.Any("secret", scalar()), slog.String("padding", strings.Repeat("-", random.IntN(1200))),
			slog.Any("items", []any{scalar(), map[string]any{"v": scalar()}, []any{scalar()}}),
		},
	}
}

// An expression is a search, and whether a decoded record meets it.
type expression struct {
	text  string
	holds func(record map[string]any) bool
}

// valuesAt returns the scalars that a path leads to.
func valuesAt(v any, path []string) (found []any) {
	anyDepth := len(path) == 1 && path[0] == "*"
	switch v := v.(type) {
	case map[string]any:
		for name, member := range v {
			if anyDepth {
				found = append(found, valuesAt(member, path)...)
			} else if len(path) > 0 && name == path[0] {
				found = valuesAt(member, path[1:])
			}
		}
	case []any:
		for i, element := range v {
			if len(path) > 0 && path[0] == strconv.Itoa(i) {
				return valuesAt(element, path[1:])
			} else if len(path) == 0 || strings.Trim(path[0], "0123456789") != "" {
				found = append(found, valuesAt(element, path)...)
			}
		}
	default:
		if len(path) == 0 || anyDepth {
			return []any{v}
		}
	}
	return found
}

func textOf(v any) string {
	if v == nil {
		return "null"
	}
	return fmt.Sprint(v)
}

var numberSyntax = regexp.MustCompile(`^-?\d+(\.\d+)?([eE][-+]?\d+)?$`)

// compareNumber reports false if v is no number.
func compareNumber(v any, with string) (order int, ok bool) {
	if !numberSyntax.MatchString(textOf(v)) || !numberSyntax.MatchString(with) {
		return 0, false
	}
	a, _ := new(big.Rat).SetString(textOf(v))
	b, _ := new(big.Rat).SetString(with)
	return a.Cmp(b), true
}

func addressOf(v any) netip.Addr {
	if withPort, err := netip.ParseAddrPort(textOf(v)); err == nil {
		return withPort.Addr().Unmap()
	}
	addr, _ := netip.ParseAddr(textOf(v))
	return addr.Unmap()
}

func inQuotes(text string) string {
	return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(text) + `"`
}

// randomValue returns the right side of a comparison, and whether a scalar fits it.
func randomValue(random *rand.Rand, anyCase bool) (string, func(any) bool) {
	same := func(v any, text string) bool {
		_, isNumber := v.(json.Number)
		order, ok := compareNumber(v, text)
		return textOf(v) == text || anyCase && strings.EqualFold(textOf(v), text) || isNumber && ok && order == 0
	}
	switch random.IntN(7) {
	case 0:
		ends := strings.Split(oneOf(random, "1..5", "17..1e2", "-3..0", "100..9007199254740992"), "..")
		return ends[0] + ".." + ends[1], func(v any) bool {
			low, ok := compareNumber(v, ends[0])
			high, _ := compareNumber(v, ends[1])
			return ok && low >= 0 && high <= 0 || textOf(v) == ends[0]+".."+ends[1]
		}
	case 1:
		text := oneOf(random, "192.0.2.0/24", "192.0.2.8/31", "2001:db8::/32")
		return text, func(v any) bool { return textOf(v) == text || netip.MustParsePrefix(text).Contains(addressOf(v)) }
	case 2:
		text := oneOf(random, "192.0.2.9", "::ffff:192.0.2.7", "2001:db8::1")
		return text, func(v any) bool { return addressOf(v) == addressOf(text) }
	case 3:
		start := oneOf(random, "an", "Zoë \"", "οδ", "k", "rare-1")
		pattern := regexp.MustCompile(map[bool]string{true: "(?i)"}[anyCase] + "^" + regexp.QuoteMeta(start))
		return inQuotes(start) + "*", func(v any) bool { return pattern.MatchString(textOf(v)) }
	}
	text := oneOf(random, oneOf(random, oddNames...), oneOf(random, oddNames...), oneOf(random, oddNumbers...), oneOf(random, oddAddresses...),
		oneOf(random, "true", "null"), fmt.Sprint("rare-", random.IntN(400)))
	return inQuotes(text), func(v any) bool { return same(v, text) }
}

// callersPart leaves out the fields that the log adds.
func callersPart(record map[string]any) map[string]any {
	part := maps.Clone(record)
	for name := range strings.FieldsSeq("v log seq recorded_at hlc nonce prev_hash key sig") {
		delete(part, name)
	}
	return part
}

func randomLeaf(random *rand.Rand) expression {
	path := oneOf(random, oddPaths...)
	anyAt := func(fits func(any) bool) func(map[string]any) bool {
		segments := strings.Split(strings.NewReplacer("[", ".", "]", "").Replace(path), ".")
		return func(record map[string]any) bool {
			if path == "*" {
				record = callersPart(record)
			}
			return slices.ContainsFunc(valuesAt(record, segments), fits)
		}
	}
	order := oneOf(random, "<", "<=", ">", ">=")
	inOrder := func(n int) bool { return strings.Contains(order, []string{"<", "=", ">"}[n+1]) }
	switch random.IntN(10) {
	case 0: // none of these is in a member's name
		word := oneOf(random, "zoË \"z", "οδοσ", "KIM", "\\slash\n", "f(x)", "192.0.2.9:", fmt.Sprint("RARE-", random.IntN(400)))
		pattern := regexp.MustCompile("(?i)" + regexp.QuoteMeta(word))
		path = "*"
		return expression{inQuotes(word), anyAt(func(v any) bool { return pattern.MatchString(textOf(v)) })}
	case 1:
		number := oneOf(random, oddNumbers...)
		if random.IntN(2) == 0 {
			path, number = "seq", fmt.Sprint(random.IntN(400), oneOf(random, "", ".5"))
		}
		return expression{path + order + number, anyAt(func(v any) bool {
			n, ok := compareNumber(v, number)
			return ok && inOrder(n)
		})}
	case 2:
		day := epoch.AddDate(0, 0, random.IntN(5)).UTC().Format(time.DateOnly)
		path, order = oneOf(random, "ts", "ts", "recorded_at"), oneOf(random, "=", order)
		return expression{path + order + day, anyAt(func(v any) bool { return inOrder(strings.Compare(textOf(v)[:len(day)], day)) })}
	}
	operator := oneOf(random, "=", "=", "=", "~", "~", "!=", "!~")
	var texts []string
	var tests []func(any) bool
	for range oneOf(random, 1, 1, 2) {
		text, fits := randomValue(random, strings.HasSuffix(operator, "~"))
		texts, tests = append(texts, text), append(tests, fits)
	}
	found := anyAt(func(v any) bool { return slices.ContainsFunc(tests, func(fits func(any) bool) bool { return fits(v) }) })
	return expression{path + operator + strings.Join(texts, ","), func(record map[string]any) bool { return found(record) != (operator[0] == '!') }}
}

// randomExpression writes parentheses only where the operators' precedence needs them.
func randomExpression(random *rand.Rand, depth int) expression {
	factor := func() expression {
		e := randomLeaf(random)
		if depth > 0 && random.IntN(3) == 0 {
			e = randomExpression(random, depth-1)
			e.text = "(" + e.text + ")"
		}
		if random.IntN(4) == 0 {
			return expression{"NOT " + e.text, func(r map[string]any) bool { return !e.holds(r) }}
		}
		return e
	}
	product := func() expression {
		a, b := factor(), factor()
		return oneOf(random, a, expression{a.text + oneOf(random, " ", " AND ") + b.text, func(r map[string]any) bool { return a.holds(r) && b.holds(r) }})
	}
	a, b := product(), product()
	return oneOf(random, a, expression{a.text + " OR " + b.text, func(r map[string]any) bool { return a.holds(r) || b.holds(r) }})
}

func TestExpressionsAgreeWithANaiveEvaluator(t *testing.T) {
	for name, protect := range map[string][]string{"clear": nil, "protected": {"principal", "remote_addr", "detail.secret"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			random, dir := rand.New(rand.NewPCG(3, uint64(len(protect)))), logtest.Dir(t)
			log := logtest.Open(t, dir, auditseal.Options{SegmentSize: 150_000, Protect: protect, Now: new(logtest.Clock).Now})
			for batch := range 10 {
				events := make([]auditseal.Event, 40)
				for i := range events {
					events[i] = oddEvent(random, 40*batch+i)
				}
				_, err := log.AppendBatch(t.Context(), events)
				logtest.Check(t, err)
			}
			logtest.Check(t, log.Close())
			files := logtest.Load(t, dir)
			if parts := partsOf(t, files); len(parts) < 3 {
				t.Fatalf("the parts are %v", parts)
			}
			source, stored := search.Folder(files), logtest.Records(t, files)
			records := make([]map[string]any, len(stored))
			for i, r := range stored {
				revealed, err := source.Protected.Keys.Reveal(r.Line)
				logtest.Check(t, err)
				decoder := json.NewDecoder(bytes.NewReader(revealed))
				decoder.UseNumber()
				logtest.Check(t, decoder.Decode(&records[i]))
			}
			selective := 0
			const rounds = 200
			for range rounds {
				e := randomExpression(random, random.IntN(3))
				// Parentheses around mere words are text unless the search has an operator.
				terms, err := filter.Parse("NOT NOT (" + e.text + ")")
				logtest.Check(t, err)
				hold := privacy.NewHoldMatcher(source.Protected.Keys, files, terms)
				keyless := privacy.NewHoldMatcher(nil, nil, terms)
				var want []int64
				for seq, record := range records {
					holds := e.holds(record)
					if holds {
						want = append(want, int64(seq))
					}
					if seq%10 != 1 {
						continue
					}
					right := map[bool]privacy.Answer{true: privacy.Yes, false: privacy.No}[holds]
					if line := stored[seq].Line; hold.Match(line) != right || keyless.Match(line) == right.Not() {
						t.Fatalf("%s: a hold says %v of seq %d, and %v without keys; want %v", e.text, hold.Match(line), seq, keyless.Match(line), right)
					}
				}
				for _, scan := range []bool{false, true} {
					if got, damage := find(t, files, stored, search.Request{Filter: terms, Scan: scan}); damage > 0 || !slices.Equal(got, want) {
						t.Fatalf("%s, with scan %t:\n got %v\nwant %v", e.text, scan, got, want)
					}
				}
				if len(want) > 0 && len(want) < len(records) {
					selective++
				}
			}
			if selective < rounds/2 {
				t.Errorf("only %d of %d expressions match some records and not others", selective, rounds)
			}
		})
	}
}
