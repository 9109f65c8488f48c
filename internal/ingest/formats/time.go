package formats

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/util/lazy"
)

var (
	errTime        = errors.New("is not a time; write it as in 2026-06-30T08:15:00Z, or in Unix seconds, milliseconds, microseconds or nanoseconds")
	errTimeRange   = errors.New("is outside the years 0 to 9999; check the unit of the timestamp")
	errNoSuchTime  = errors.New("names a day or an hour that does not exist; if day and month are swapped, check --date-order")
	errZoneName    = errors.New("has a zone abbreviation, which can stand for several zones; write an offset such as +02:00, or leave it out and give --timezone")
	errSpreadsheet = errors.New("is a number as a spreadsheet shows it, not a Unix time; format the column as a date or as text, and save it again")
	errDateOrder   = errors.New("give --date-order dmy if the day is first, or mdy if the month is")
)

var (
	unixPattern = lazy.Regexp(`^-?\d+(\.\d+)?(E[-+]?\d+)?$`)
	// These match upper-case text. A part of a date is a number or a month's name.
	datePattern = lazy.Regexp(
		`^(?:(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*,? )?(\d{1,4}|[A-Z]{3,9})([-/. ] ?)(\d{1,2}|[A-Z]{3,9})[-/., ] ?(\d{1,4})`)
	compactPattern = lazy.Regexp(`^((?:19|20)\d\d)(\d\d)(\d\d)(?:T?(\d\d)(\d\d)(\d\d)(\D.*)?)?$`)
	clockPattern   = lazy.Regexp(
		`^(?:(?:T|,? +|[:_])(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?([AP]M)?)? ?([A-Z]{1,5})?(?:([-+]\d\d?):?(\d\d)?(?: [A-Z]{1,5})?)?$`)
)

// readTime reads a timestamp. It gives the zero time if there is none.
func (d *Decoder) readTime(v jsonx.Value) (time.Time, error) {
	const maxLength = 80
	text := v.Bytes()
	if len(text) > maxLength {
		return time.Time{}, errTime
	}
	var t time.Time
	if n, whole := v.Int(); whole && n > 1e8 {
		t = unixTime(n, "")
	} else if t.UnmarshalText(text) != nil {
		var err error
		if t, err = d.parseTime(strings.ToUpper(strings.Join(strings.Fields(string(text)), " ")), v.Kind() == jsonx.String); err != nil {
			return time.Time{}, err
		}
	}
	if t = t.UTC(); t.Year() < 0 || t.Year() > 9999 {
		return time.Time{}, errTimeRange
	}
	return t, nil
}

// parseTime reads the forms of time other than RFC 3339. text is in upper case, and quoted
// says that it was a string rather than a JSON number.
func (d *Decoder) parseTime(text string, quoted bool) (time.Time, error) {
	if text == "" {
		return time.Time{}, nil
	}
	if p := compactPattern().FindStringSubmatch(text); p != nil {
		text = fmt.Sprintf("%s-%s-%sT%s:%s:%s%s", p[1], p[2], p[3], cmp.Or(p[4], "00"), cmp.Or(p[5], "00"), cmp.Or(p[6], "00"), p[7])
	}
	if unixPattern().MatchString(text) {
		return parseUnix(text, quoted)
	}
	date := datePattern().FindStringSubmatch(text)
	if date == nil {
		return time.Time{}, errTime
	}
	clock := clockPattern().FindStringSubmatch(text[len(date[0]):])
	if clock == nil {
		return time.Time{}, errTime
	}
	year, month, day, err := d.orderDate(date[0], date[1], date[3], date[4])
	if err != nil {
		return time.Time{}, err
	}
	hour, minute, second := number(clock[1]), number(clock[2]), number(clock[3])
	if half := clock[5]; half != "" && hour <= 12 {
		hour %= 12
		if half == "PM" {
			hour += 12
		}
	}
	if month < 1 || month > 12 || hour > 23 || minute > 59 || second > 60 ||
		time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC).Day() != day {
		return time.Time{}, errNoSuchTime
	}
	zone, err := d.parseZone(clock[6], clock[7], clock[8])
	if err != nil {
		return time.Time{}, err
	}
	return d.inZone(time.Date(year, time.Month(month), day, hour, minute, second, int(billionths(clock[4])), time.UTC), zone), nil
}

// inZone returns the moment at which clocks in zone show wall, which is given as if in UTC.
// Where the clocks change, that happens twice or never, and the offset from before the change is used.
func (d *Decoder) inZone(wall time.Time, zone *time.Location) time.Time {
	offsetAt := func(t time.Time) time.Duration {
		_, seconds := t.In(zone).Zone()
		return time.Duration(seconds) * time.Second
	}
	const day = 24 * time.Hour // more than any offset
	before, after := offsetAt(wall.Add(-day)), offsetAt(wall.Add(day))
	early, late := wall.Add(-before), wall.Add(-after)
	if before == after {
		return early
	}
	switch earlyFits, lateFits := offsetAt(early) == before, offsetAt(late) == after; {
	case earlyFits && lateFits:
		d.noticeClockChange(wall, early, zone, "occurs twice in %s, where the clocks go back; it is read as the first, %s")
	case lateFits:
		return late
	case !earlyFits:
		d.noticeClockChange(wall, early, zone, "never occurs in %s, where the clocks go forward; it is read as %s")
	}
	return early
}

func (d *Decoder) noticeClockChange(wall, chosen time.Time, zone *time.Location, format string) {
	const topic, maxQuoted = "clock change ", 10
	quoted := 0
	for _, noticed := range d.noticed {
		if strings.HasPrefix(noticed, topic) {
			quoted++
		}
	}
	switch local := wall.Format(time.DateTime); {
	case slices.Contains(d.noticed, topic+local):
	case quoted < maxQuoted:
		d.notice(topic+local, "the time "+local+" "+fmt.Sprintf(format, zone, chosen.Format(time.RFC3339))+"; to be exact, write times with their offset")
	default:
		d.notice("clock changes", fmt.Sprintf("more times occur twice or never; only the first %d are quoted", maxQuoted))
	}
}

// orderDate finds the year, month and day among the three parts of a date.
func (d *Decoder) orderDate(whole, first, second, third string) (year, month, day int, err error) {
	a, b, year := number(first), number(second), number(third)
	switch {
	case len(first) == 4 && a > 0:
		return a, cmp.Or(b, monthNamed(second)), year, nil
	case len(third) == 2:
		year += 2000
	case len(third) != 4:
		return 0, 0, 0, errTime
	}
	switch order := d.options.DateOrder; {
	case monthNamed(first) > 0:
		return year, monthNamed(first), b, nil
	case monthNamed(second) > 0:
		return year, monthNamed(second), a, nil
	case a == 0 || b == 0:
		return 0, 0, 0, errTime
	case order == "dmy":
		return year, b, a, nil
	case order == "mdy":
		return year, a, b, nil
	case len(third) == 4 && (a > 12 || a == b):
		return year, b, a, nil
	case len(third) == 4 && b > 12:
		return year, a, b, nil
	}
	return 0, 0, 0, fmt.Errorf("the date %s can be read in more than one way; %w", whole, errDateOrder)
}

func monthNamed(name string) int {
	for month := time.January; month <= time.December && len(name) >= 3; month++ {
		if full := month.String(); len(name) <= len(full) && strings.EqualFold(full[:len(name)], name) {
			return int(month)
		}
	}
	return 0
}

func (d *Decoder) parseZone(name, hours, minutes string) (*time.Location, error) {
	switch {
	case name != "" && name != "Z" && name != "UTC" && name != "GMT":
		return nil, errZoneName
	case name == "" && hours == "":
		return d.zone(), nil
	case hours == "":
		return time.UTC, nil
	case number(hours[1:]) > 23 || number(minutes) > 59:
		return nil, errTime
	}
	offset := number(hours[1:])*3600 + number(minutes)*60
	if hours[0] == '-' {
		offset = -offset
	}
	return time.FixedZone("", offset), nil
}

func parseUnix(text string, quoted bool) (time.Time, error) {
	if strings.Contains(text, "E") {
		if quoted { // as in 1.78E+12, which has lost most of its digits
			return time.Time{}, errSpreadsheet
		}
		value, _ := strconv.ParseFloat(text, 64) // infinite if out of range, which fails below
		text = strconv.FormatFloat(value, 'f', -1, 64)
	}
	whole, fraction, _ := strings.Cut(text, ".")
	n, err := strconv.ParseInt(whole, 10, 64)
	switch {
	case err != nil:
		return time.Time{}, errTimeRange
	case text[0] == '-':
		return time.Time{}, errTime
	case quoted && n > 25_000 && n < 75_000: // days since 1900
		return time.Time{}, errSpreadsheet
	}
	return unixTime(n, fraction), nil
}

// unixTime tells the unit by the size, which is right from 1973 to the year 5138.
func unixTime(n int64, fraction string) time.Time {
	perSecond := int64(1)
	for perSecond < 1e9 && n/perSecond >= 1e11 {
		perSecond *= 1000
	}
	return time.Unix(n/perSecond, n%perSecond*(1e9/perSecond)+billionths(fraction)/perSecond)
}

// billionths reads the digits after a decimal point.
func billionths(digits string) int64 {
	if digits == "" {
		return 0
	}
	return int64(number((digits + "00000000")[:9]))
}

// number reads digits that a pattern has matched, and gives 0 for anything else.
func number(digits string) int {
	n, _ := strconv.Atoi(digits)
	return n
}
