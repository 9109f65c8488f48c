package privacy

import (
	"bytes"
	"errors"
	"testing"

	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/storage/disk"
)

func TestAHoldSaysNoOnlyWhenItIsCertain(t *testing.T) {
	fsys := &disk.Memory{}
	rules, err := NewRules([]string{"detail.card"}, []string{"principal", "detail.email", "detail.boss"}, "detail.email")
	check(t, err)
	key, err := AddDigestKey(fsys, 0)
	check(t, err)
	people := NewPeople(fsys)
	draft := line.Draft{Body: jsonx.Value(`{"log":"` + testLog + `","action":"pay","principal":"clerk","tenant":"t",` +
		`"detail":{"email":"ana@example.com","card":"4111","roles":{"clerk":"ana@example.com"},"seen":{"4111":1},"n":7}}`)}
	rules.Digest(&draft, key)
	check(t, rules.Protect(&draft, testScheme, people))
	both := addPeople(t, people, "clerk", "ana@example.com")
	sound := readFile(t, fsys, peopleFile)

	keys := func(text []byte, erased ...*person) *Revealer {
		copied := &disk.Memory{}
		overwrite(t, copied, peopleFile, text)
		return newTestRevealer(copied, erased...)
	}
	// Without checksums, only decryption shows that ana's key is wrong.
	var wrongKey []byte
	for _, p := range both {
		_, rest, _ := cutFields(p.line)
		wrongKey = append(wrongKey, bytes.Replace(p.line, rest, append(bytes.Repeat([]byte(" "), len(rest)-1), '\n'), 1)...)
	}
	wrongKey = bytes.Replace(wrongKey, keyOf(both[1]), []byte(base64URL.EncodeToString(newKey())), 1)
	const Y, N, U = Yes, No, Unsure
	states := []struct {
		name    string
		keys    *Revealer
		digests disk.FS
	}{
		{"sound", keys(sound), fsys},
		{"no keys", nil, &disk.Memory{}},
		{"clerk's name flipped", keys(bytes.Replace(sound, []byte("clerk"), []byte("blerk"), 1)), fsys},
		{"ana's key wrong", keys(wrongKey), fsys},
		{"clerk erased", keys(sound, both[0]), fsys},
	}
	for text, want := range map[string][5]Answer{
		"action=pay detail.n=7":              {Y, Y, Y, Y, Y},
		"action=other principal=clerk":       {N, N, N, N, N},
		"principal=clerk":                    {Y, U, U, Y, N},
		"principal=blerk":                    {N, U, U, N, N},
		"principal!=clerk":                   {N, U, U, N, Y},
		"principal=*":                        {Y, Y, Y, Y, Y},
		"detail.email=ana@example.com":       {Y, U, Y, U, Y},
		"detail.email!=p*":                   {Y, U, Y, U, Y},
		"detail.email=ben@example.com":       {N, U, N, U, N},
		"detail.roles.clerk=ana@example.com": {Y, U, U, U, N},
		"detail.roles.other=*":               {N, U, U, N, N},
		"ANA@example":                        {Y, U, Y, U, Y},
		"absent":                             {U, U, U, U, U},
		"detail.card=4111":                   {Y, U, Y, Y, Y},
		"detail.card=4112":                   {N, U, N, N, N},
		"detail.card!=4111":                  {N, U, N, N, N},
		"detail.card=41*":                    {U, U, U, U, U},
		"detail.card>9999":                   {U, U, U, U, U},
		"detail.seen.4111=1":                 {Y, U, Y, Y, Y},
		"detail.seen.4112=1":                 {N, U, N, N, N},

		"detail.EMAIL=ana@example.com": {U, U, U, U, U}, // protect takes it for the same field
		"detail.EMAIL=ben@example.com": {N, U, N, U, N},
		"detail.Card=4111":             {U, U, U, U, U},

		"NOT principal=clerk":             {N, U, U, N, Y},
		"principal=blerk OR action=pay":   {Y, Y, Y, Y, Y},
		"principal=clerk OR action=other": {Y, U, U, Y, N},
		"NOT (principal=clerk action=x)":  {Y, Y, Y, Y, Y},
		"principal~CLERK":                 {Y, U, U, Y, N},
		"NOT sha256":                      {U, U, U, U, U}, // which only the digest's text has
		"NOT detail.card=41*":             {U, U, U, U, U},
		"detail.card=4000..4200":          {U, U, U, U, U},
		"detail.card~abc":                 {U, U, U, U, U},
		"detail.card=192.0.2.1":           {U, U, U, U, U}, // it may have had a port
		`detail.card="192.0.2.1"`:         {N, U, N, N, N},
		"*=4111":                          {Y, U, Y, Y, Y},
		"NOT *=absent":                    {U, U, U, U, U},
		"detail.roles.*=ana@example.com":  {Y, U, U, U, N},
		"detail.roles.*=ben@example.com":  {N, U, U, U, N},

		"detail.card=" + key.Digest([]byte("4111")):     {Y, Y, Y, Y, Y},
		"principal=" + testScheme.pseudonym(both[0].id): {Y, Y, Y, Y, Y},
		"principal=" + testScheme.pseudonym(both[1].id): {N, N, N, N, N},
	} {
		terms, err := filter.Parse(text)
		check(t, err)
		for i, state := range states {
			if got := NewHoldMatcher(state.keys, state.digests, terms).Match(draft.Body); got != want[i] {
				t.Errorf("%s, with %s: %v, want %v", text, state.name, got, want[i])
			}
		}
	}
	if _, err := keys(wrongKey).Reveal(draft.Body); !errors.Is(err, ErrUnreadable) {
		t.Errorf("revealing with a wrong key: %v", err)
	}
	if _, err := keys(sound, both[0]).Reveal(draft.Body); err != nil {
		t.Errorf("a path through an erased name is taken for damage: %v", err)
	}
}

func TestRulesMatchKeysInAnyLetterCase(t *testing.T) {
	fsys := &disk.Memory{}
	rules, err := NewRules([]string{"detail.card"}, []string{"detail.email", "detail.customer"}, "detail.customer")
	check(t, err)
	key, err := AddDigestKey(fsys, 0)
	check(t, err)
	people := NewPeople(fsys)
	draft := line.Draft{Body: jsonx.Value(`{"log":"` + testLog + `","principal":"clerk","tenant":"t",` +
		`"detail":{"Customer":"ana lee","EMAIL":"ana@example.com","CARD":"4111 1111","note":"to ana@example.com"}}`)}
	rules.Digest(&draft, key)
	check(t, rules.Protect(&draft, testScheme, people))
	for _, clear := range []string{"ana lee", "ana@example.com", "4111 1111"} {
		if bytes.Contains(draft.Body, []byte(clear)) {
			t.Errorf("%s is stored: %s", clear, draft.Body)
		}
	}
	ana := addPeople(t, people, "ana lee")[0]
	if id, _ := testScheme.split(draft.Body.Get("detail", "EMAIL")); id != ana.id {
		t.Errorf("the address is under the key of %s, not the customer's", id)
	}
}
