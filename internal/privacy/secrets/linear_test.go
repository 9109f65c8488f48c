package secrets

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/record"
)

// hostilePieces are the starts of what the screen looks for. A careless scanner takes
// quadratic time over a text that repeats one.
var hostilePieces = []string{
	"-----BEGIN PRIVATE KEY----- ", "://a:", "://a:@", "password={", "eyJaaaa", "Bearer ", "token: ", "token:", "passwd: a ", "token: no ",
	"password='", "password=a ", ";pwd={}", ";pwd=a b", "PWD=/", "'cookie:' ", "[pwd] => [", "name=token ", "name= ", "/token: ",
	"<password>", "<password> ", "<name><![CDATA[", "<a ", "<a name=token>", "<name>token</name>",
	"--token ", "--token=", "mysql -p", "[('pwd',", "form-data; name=pwd ", "password /*", "mysql [-pa ", "authorization=a&", "curl -u ", "%25", "a=%70wd%3D&", "?sig=", "a:b@tcp", ":thin:a/",
	"identified by ", "identified with '", "into t (", "into t(pwd) values(", "into ", "set password for ", "password $a", "password(",
	"'password ' ", "pwd='a'||", "alter password'", "&lt;pwd&gt;", "&amp;lt;", "sqlplus -a ",
}

func hostileDetails(n int) map[string]string {
	members := func(format string) string {
		var list []string
		for i := range n {
			list = append(list, fmt.Sprintf(format, i))
		}
		return strings.Join(list, ",")
	}
	depth := n / 16
	details := map[string]string{
		"secrets under a long key": `{"` + strings.Repeat("k", 10*n) + `":{` + members(`"a%d_token":"v"`) + `}}`,
		"secrets in a secret":      `{"secret":{"id":1,` + members(`"a%d":{"b":"v"}`) + `}}`,
		"deep secrets":             strings.Repeat(`{"secret":`, depth) + `{` + members(`"a%d":"v"`) + `}` + strings.Repeat("}", depth),
		"columns and rows":         `{"columns":[` + members(`"token%d"`) + `],"rows":[` + members(`[%d]`) + `]}`,
		"secrets as names":         `{` + members(`"token=%d":1`) + `}`,
	}
	for _, piece := range hostilePieces {
		details[piece] = `{"text":"` + strings.Repeat(piece, n) + `"}`
	}
	return details
}

func TestMemoryIsLinear(t *testing.T) {
	s := newScreen(t)
	allocated := func(detail string) uint64 {
		draft := draftOf(t, record.Event{}, detail)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		s.RedactDraft(&draft)
		runtime.ReadMemStats(&after)
		return after.TotalAlloc - before.TotalAlloc
	}
	// Eight times the size would take 64 times as much if it were quadratic. The slack is for
	// the buffers that package regexp keeps in a pool.
	const factor, slack = 20, 256 << 10
	large := hostileDetails(1600)
	for name, detail := range hostileDetails(200) {
		if small, big := allocated(detail), allocated(large[name]); big > factor*small+slack {
			t.Errorf("%q: %d bytes, and %d for eight times the size", name, small, big)
		}
	}
}

// BenchmarkHostile shows scans that allocate nothing. Each shape should be as fast, by the
// byte, at both sizes.
func BenchmarkHostile(b *testing.B) {
	s := newScreen(b)
	for _, piece := range hostilePieces {
		for _, size := range []int{1 << 15, 1 << 19} {
			b.Run(fmt.Sprintf("%s/%d", piece, size), func(b *testing.B) {
				text := strings.Repeat(piece, size/len(piece))
				b.SetBytes(int64(len(text)))
				for b.Loop() {
					s.RedactText(text)
				}
			})
		}
	}
}
