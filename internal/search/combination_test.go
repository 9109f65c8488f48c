package search_test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"strconv"
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestCombinationsAndTimesAgreeWithANaiveCount(t *testing.T) {
	random, events := rand.New(rand.NewPCG(3, 4)), logtest.Events(1500)
	start := time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)
	for i := range events {
		e := &events[i]
		e.Tenant = []string{"", "a", "a\x01", "a\x01\x02b", "="}[random.IntN(5)]
		e.Principal, e.Resource = fmt.Sprint("u", random.IntN(900)), fmt.Sprint("r", random.IntN(900))
		e.Reason, e.Time = fmt.Sprint("why", random.IntN(2)), start.Add(time.Duration(random.IntN(1e6))*time.Second)
	}
	dir := logtest.Build(t, auditseal.Options{}, events)
	source := search.Folder(os.DirFS(dir))
	request, err := search.NewRequest("action=invoice.void", search.Bounds{}, epoch)
	logtest.Check(t, err)
	type summary struct{ count, first, last int64 }
	for _, names := range [][]string{{"principal"}, {"tenant", "outcome"}, {"principal", "resource", "tenant"}, {"reason", "tenant"}} {
		for _, newSince := range []time.Time{{}, start.Add(time.Hour)} {
			grouping, want := search.Grouping{Times: true, NewSince: newSince}, map[string]summary{}
			for _, name := range names {
				grouping.AddPath(field.Path{name})
			}
			for _, r := range logtest.WithAction(t, os.DirFS(dir), "invoice.void") {
				key, at := "", r.Time.Unix()
				for _, name := range names {
					key += strconv.Quote(map[string]string{"principal": r.Principal, "tenant": r.Tenant, "outcome": string(r.Outcome), "resource": r.Resource, "reason": r.Reason}[name])
				}
				old, seen := want[key]
				if !seen {
					old.first = at
				}
				want[key] = summary{old.count + 1, min(old.first, at), max(old.last, at)}
			}
			maps.DeleteFunc(want, func(_ string, s summary) bool { return s.first < newSince.Unix() })
			for _, request.Scan = range []bool{false, true} {
				for _, maxBytes := range []int{1 << 20, 32 << 10} {
					got := map[string]summary{}
					for group, err := range source.CountInMemory(t.Context(), request, maxBytes, grouping) {
						logtest.Check(t, err)
						key := ""
						for _, value := range group.Values() {
							if value == nil {
								value = new("")
							}
							key += strconv.Quote(*value)
						}
						got[key] = summary{got[key].count + group.Count, group.First.Unix(), group.Last.Unix()}
					}
					if len(want) == 0 || !maps.Equal(got, want) {
						t.Errorf("by %v since %v, scan %v, in %d bytes: %d groups, want %d", names, newSince, request.Scan, maxBytes, len(got), len(want))
					}
				}
			}
		}
	}
}

func TestArraysCannotMultiplyWithoutBound(t *testing.T) {
	events := logtest.Events(1)
	for n := range 60 {
		events[0].Approvers = append(events[0].Approvers, strconv.Itoa(n))
	}
	source, path := search.Folder(os.DirFS(logtest.Build(t, auditseal.Options{}, events))), field.Path{"approvers"}
	count := func(more ...field.Path) (groups int, last error) {
		for _, last = range source.Count(t.Context(), search.Request{From: 1}, search.Grouping{Path: path, ThenBy: more}) {
			groups++
		}
		return groups, last
	}
	if groups, err := count(path); groups != 60*60 || err != nil {
		t.Errorf("%d pairs, %v", groups, err)
	}
	if _, err := count(path, path, path); !errors.Is(err, search.ErrCombinations) {
		t.Error(err)
	}
}

func TestBucketsAndDaysFollowAZonesCalendar(t *testing.T) {
	for name, middle := range map[string]string{
		"Europe/Berlin": "2026-03-29", "America/New_York": "2026-11-01", "Asia/Kathmandu": "1970-01-01", "Australia/Lord_Howe": "2026-04-05",
		"America/Sao_Paulo": "2018-11-04", // which had no midnight
		"America/Havana":    "2026-11-01", // which has two
		"Asia/Amman":        "2021-10-29", // which had two, east of UTC
	} {
		zone, err := time.LoadLocation(name)
		logtest.Check(t, err)
		at, err := time.Parse(time.DateOnly, middle)
		logtest.Check(t, err)
		events := logtest.Events(16 * 96)
		for i := range events { // every bucket starts at one of these times
			events[i].Time = at.Add(time.Duration(i-8*96) * 15 * time.Minute)
		}
		source := search.Folder(os.DirFS(logtest.Build(t, auditseal.Options{}, events)))
		for width, label := range map[time.Duration]func(time.Time) string{
			6 * time.Hour:      func(t time.Time) string { return fmt.Sprint(t.YearDay(), " ", t.Hour()/6) },
			24 * time.Hour:     func(t time.Time) string { return t.Format(time.DateOnly) },
			7 * 24 * time.Hour: func(t time.Time) string { return fmt.Sprint(t.ISOWeek()) },
		} {
			if width < 24*time.Hour && (name == "America/Havana" || name == "Asia/Amman") {
				continue // a repeated start makes two short buckets
			}
			want, first := map[string]int64{}, map[string]time.Time{}
			for _, e := range events {
				key := label(e.Time.In(zone))
				want[key]++
				if want[key] == 1 {
					first[key] = e.Time
				}
			}
			for _, scan := range []bool{false, true} {
				got := map[string]int64{}
				for group, err := range source.Count(t.Context(), search.Request{From: 1, Scan: scan}, search.Grouping{Bucket: width, Zone: zone}) {
					logtest.Check(t, err)
					key := label(group.Start)
					if len(got) > 0 && !group.Start.Equal(first[key]) {
						t.Errorf("%s by %v: a bucket starts at %v, want %v", name, width, group.Start, first[key].In(zone))
					}
					got[key] = group.Count
				}
				if !maps.Equal(got, want) {
					t.Errorf("%s by %v: %v, want %v", name, width, got, want)
				}
			}
			if width != 24*time.Hour {
				continue
			}
			noon := at.Add(36 * time.Hour)
			for _, day := range []string{middle, "Yesterday", at.Weekday().String()} {
				r, err := search.NewRequest("", search.Bounds{Since: day, Until: day, Timezone: name}, noon)
				logtest.Check(t, err)
				if length := r.Happened.Until.Sub(r.Happened.Since) + 1; !r.Happened.Since.Equal(first[middle]) || length != time.Duration(want[middle])*15*time.Minute {
					t.Errorf("%s in %s starts at %v, and lasts %v", day, name, r.Happened.Since, length)
				}
			}
		}
	}
}
