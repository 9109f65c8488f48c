package line

import "time"

// timeLayout is the format of ts and recorded_at. Times in it sort as text.
const timeLayout = "2006-01-02T15:04:05.000000Z"

// AppendTime appends t in the stored format. Its year must be from 0 to 9999.
func AppendTime(dst []byte, t time.Time) []byte {
	t = t.UTC()
	year, month, day := t.Date()
	hour, minute, second := t.Clock()
	dst = append(dst, timeLayout...)
	text := dst[len(dst)-len(timeLayout):]
	putDigits(text[0:4], year)
	putDigits(text[5:7], int(month))
	putDigits(text[8:10], day)
	putDigits(text[11:13], hour)
	putDigits(text[14:16], minute)
	putDigits(text[17:19], second)
	putDigits(text[20:26], t.Nanosecond()/1000)
	return dst
}

// FormatTime returns t in the stored format.
func FormatTime(t time.Time) string { return string(AppendTime(nil, t)) }

// ParseTime reads the stored format. It gives the zero time for anything else.
func ParseTime(text []byte) (t time.Time) {
	if len(text) != len(timeLayout) || t.UnmarshalText(text) != nil {
		return time.Time{}
	}
	return t
}

func putDigits(dst []byte, n int) {
	for i := len(dst) - 1; i >= 0; i-- {
		dst[i], n = byte('0'+n%10), n/10
	}
}
