package formats

import (
	"cmp"
	"fmt"
	"time"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/util/lazy"
)

// syslogStamp matches "Mar  2 10:00:01", and the same with a year after it.
var syslogStamp = lazy.Regexp(`^([A-Za-z]{3}) +(\d\d?) (\d\d:\d\d:\d\d(?:\.\d{1,9})?)(?: (\d{4}))?$`)

// withYear rewrites a traditional syslog stamp as a full date. A missing year is the latest in
// which that day has come. Any other value is returned as it is.
func (d *Decoder) withYear(v jsonx.Value, now time.Time) jsonx.Value {
	p := syslogStamp().FindStringSubmatch(v.Text())
	if p == nil || monthNamed(p[1]) == 0 {
		return v
	}
	month, day := time.Month(monthNamed(p[1])), number(p[2])
	// The writer's zone or clock may be ahead of ours.
	latest := now.UTC().Add(48 * time.Hour)
	year := latest.Year()
	if time.Date(year, month, day, 0, 0, 0, 0, time.UTC).After(latest) {
		year--
	}
	if p[4] == "" {
		d.notice("year", `times that have no year are read as within the last twelve months; for an older file, add the year in a mapping, as in ts = "{time} 2024"`)
	}
	return fmt.Appendf(nil, `"%04d-%02d-%02d %s"`, cmp.Or(number(p[4]), year), month, day, p[3])
}
