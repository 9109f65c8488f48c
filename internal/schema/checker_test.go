package schema_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/catalog"
	"github.com/auditseal/auditseal/internal/schema"
)

func TestHashIgnoresOrderAndSpacing(t *testing.T) {
	a, b := shop(), shop()
	a.Description, b.Description = "A shop.", " A\n  shop. "
	slices.Reverse(b.Events)
	slices.Reverse(b.Forbidden)
	slices.Reverse(b.Optional[0].Values)
	for _, event := range b.Events {
		slices.Reverse(event.Required)
	}
	first, second := newJudge(t, a, builtin(t, "naas")).checker, newJudge(t, builtin(t, "naas"), b, b).checker
	if first.Hash() != second.Hash() || !slices.Equal(second.Names(), []string{"naas", "shop"}) {
		t.Errorf("%s and %s, of %v", first.Hash(), second.Hash(), second.Names())
	}
}

func TestHashFollowsEveryChange(t *testing.T) {
	// Logs hold these hashes, so an upgrade must not change that of an unchanged catalog.
	const unchanged = "abcaffae143faf2bf7878f5c3688a09300ff517642aa2ed157b651e8e0120e7a"
	if hash := newJudge(t, shop()).checker.Hash(); hash != unchanged {
		t.Errorf("the hash is %s", hash)
	}
	seen := []string{unchanged}
	for n, change := range []func(*catalog.Catalog){
		func(c *catalog.Catalog) { c.Name = "store" },
		func(c *catalog.Catalog) { c.Closed = true },
		func(c *catalog.Catalog) { c.Forbidden = c.Forbidden[1:] },
		func(c *catalog.Catalog) { c.Required, c.Optional = c.Optional, nil },
		func(c *catalog.Catalog) { c.Optional[0].Values[0] = "initech" },
		func(c *catalog.Catalog) { c.Optional[0].Description = "The customer." },
		func(c *catalog.Catalog) { c.Events = c.Events[1:] },
		func(c *catalog.Catalog) { c.Events[0].Version = 2 },
		func(c *catalog.Catalog) { c.Events[0].BestEffort = true },
		func(c *catalog.Catalog) { c.Events[0].Description = "Voided." },
		func(c *catalog.Catalog) { c.Events[0].Required[1].Type = catalog.Number },
		func(c *catalog.Catalog) { c.Events[2].Required[0].Or = nil },
		func(c *catalog.Catalog) { c.Events[2].Forbidden = nil },
	} {
		c := shop()
		change(c)
		hash := newJudge(t, c).checker.Hash()
		if slices.Contains(seen, hash) {
			t.Errorf("change %d gives a hash seen before", n)
		}
		seen = append(seen, hash)
	}
}

func TestNewRefuses(t *testing.T) {
	other := closedShop()
	other.Name = "other"
	for want, catalogs := range map[string][]*catalog.Catalog{
		"shop and other define invoice.void version 1 differently": {shop(), other},
		"nil":            {shop(), nil},
		"no event types": {{Name: "empty"}},
	} {
		if _, err := schema.New(catalogs...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestLaterChangesToACatalogHaveNoEffect(t *testing.T) {
	c := shop()
	j := newJudge(t, c)
	c.Optional[0].Values[0], c.Forbidden[0] = "initech", "detail.cents"
	j.expect(example{voided + `"tenant":"acme","detail":{"cents":1}`, ""})
}

func TestCatalogTextStaysTextInMarkdown(t *testing.T) {
	page := string(schema.Markdown(&catalog.Catalog{
		Name: "<b>x</b>", Description: "1. [a](https://a.example) www.a.example\n\n# b\x1b",
		Events: []catalog.EventType{{Name: "a|`b`", Description: "- *c* &amp;", Required: fields{{Path: "detail.a_b", Values: []string{"x\ny", ""}, Description: `d \| e`}}}},
	}))
	for _, want := range []string{
		`# \<b\>x\</b\>`, `1\. \[a\](https:/\/a.example) www\.a.example \# b\\x1b`, "## a\\|\\`b\\`", `\- \*c\* \&amp;`,
		"| `detail.a_b` | required | string | `x\\ny`, `\"\"` | d \\\\\\| e |",
	} {
		if !slices.Contains(strings.Split(page, "\n"), want) {
			t.Errorf("no line %s in\n%s", want, page)
		}
	}
}
