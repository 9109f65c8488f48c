package search_test

import (
	"math/rand/v2"
	"os"
	"reflect"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestAFitCountsLikeTheBucketThatItChose(t *testing.T) {
	for span, want := range map[time.Duration]time.Duration{
		time.Microsecond: time.Millisecond, 10 * time.Minute: 15 * time.Second, 4 * 24 * time.Hour: 3 * time.Hour, 20 * 365 * 24 * time.Hour: 364 * 24 * time.Hour,
	} {
		random, events := rand.New(rand.NewPCG(1, 2)), logtest.Events(400)
		for i := range events { // in no order, and on both sides of 1970
			events[i].Time = time.Unix(-300, 0).Add(time.Duration(random.Int64N(int64(span))))
		}
		source := search.Folder(os.DirFS(logtest.Build(t, auditseal.Options{}, events)))
		request, err := search.NewRequest("action=invoice.void", search.Bounds{}, epoch)
		logtest.Check(t, err)
		count := func(maxBytes int, grouping search.Grouping) map[search.Group]int {
			groups := map[search.Group]int{}
			for group, err := range source.CountInMemory(t.Context(), request, maxBytes, grouping) {
				logtest.Check(t, err)
				if grouping.Fit == 0 {
					group.Width = want
				}
				groups[group]++
			}
			return groups
		}
		for _, path := range []field.Path{nil, {"outcome"}, {"resource"}} {
			for _, request.Scan = range []bool{false, true} {
				for _, maxBytes := range []int{1 << 20, 4 << 10} {
					if got := count(maxBytes, search.Grouping{Path: path, Fit: 50}); len(got) == 0 || !reflect.DeepEqual(got, count(1<<20, search.Grouping{Path: path, Bucket: want})) {
						t.Fatalf("over %v by %v in %d bytes: %v", span, path, maxBytes, got)
					}
				}
			}
		}
	}
}
