//go:build linux

package main

import (
	"strings"

	"github.com/auditseal/auditseal"
)

// The names of sides, which targets refer to.
const (
	us            = "auditseal"
	usLarge       = "auditseal, ten times the records"
	usSigning     = "auditseal, each record signed"
	usProtecting  = "auditseal, remote_addr protected"
	usEarlier     = "auditseal, earlier"
	usIndexed     = "auditseal, an indexed search"
	victoriaName  = "VictoriaLogs"
	floorName     = "floor"
	tesseraName   = "Tessera"
	slogName      = "slog"
	postgresName  = "PostgreSQL"
	chainedName   = "PostgreSQL, chained"
	ripgrepName   = "ripgrep"
	hugePagesName = "ripgrep, huge pages"
)

const million = 1_000_000

func allRows() []row {
	fewAllocations := target{of: us, metric: allocations, atMost: 2}
	twiceAsFast := []target{{of: usEarlier, to: us, atLeast: 2}}
	againstVictoria := func(times float64) []target { return []target{{of: us, to: victoriaName, atMost: times}} }
	rows := []row{
		{name: "append-1", work: "`Append`, 1 writer", unit: perSecond, sides: appendSides(1, 4000, 500),
			targets: []target{{of: us, to: floorName, atLeast: 0.8}, fewAllocations}},
		{name: "append-64", work: "`Append`, 64 writers", unit: perSecond, sides: appendSides(64, 256_000, 32_000),
			targets: []target{{of: us, to: tesseraName, atLeast: 4}, {of: us, to: tesseraName, metric: tail, atMost: 1}, fewAllocations}},
		{name: "append-1024", work: "`Append`, 1,024 writers", unit: perSecond, sides: appendSides(1024, 307_200, 153_600),
			targets: []target{{of: us, to: tesseraName, atLeast: 3}, fewAllocations}},
		{name: "enqueue", work: "`Enqueue`, sustained", unit: perSecond, sides: enqueueSides,
			targets: []target{{of: us, to: slogName, atLeast: 1.5}}},
		{name: "http", work: "HTTP, one event a request, 64 clients", unit: perSecond, sides: httpSides,
			targets: []target{{of: us, to: postgresName, atLeast: 3}}},
		{name: "file", work: "`append` of a million-line file", unit: perSecond, sides: fileSides,
			targets: []target{{of: us, to: postgresName, atLeast: 2}}},
		{name: "verify", work: "`verify`, a million records", unit: perSecond, sides: verifySides,
			targets: []target{{of: us, to: tesseraName, atLeast: 1.2}}},
		{name: "sign-record", work: "`sign = \"record\"`, 64 writers", unit: perSecond,
			sides: optionSides(usSigning, auditseal.Options{SignEachRecord: true})},
		{name: "protect", work: "Protected fields, 64 writers", unit: perSecond,
			sides: optionSides(usProtecting, auditseal.Options{Protect: []string{"remote_addr"}})},
		{name: "search", work: "One principal's events of a million", unit: milliseconds, turns: 10, sides: searchSides,
			targets: []target{{of: ripgrepName, to: us, atLeast: 5}, {of: hugePagesName, to: us, atLeast: 5}, {of: us, to: usEarlier, atMost: 1.3}}},
		{name: "search-server", work: "One principal's events, from a server", unit: milliseconds, turns: 10,
			sides: serverSides(finding("principal="+onePrincipal(), `principal:="`+onePrincipal()+`"`)), targets: againstVictoria(1)},
		{name: "rare", work: "A rare value in `detail`", unit: milliseconds, turns: 10,
			sides: rareSides("detail.ticket=" + rareTicket), targets: []target{{of: us, to: usIndexed, atMost: 3}}},
		{name: "rare-server", work: "A rare value in `detail`, from a server", unit: milliseconds, turns: 10,
			sides: serverSides(finding("detail.ticket="+rareTicket, `detail.ticket:="`+rareTicket+`"`)), targets: againstVictoria(3)},
		{name: "anywhere", work: "A rare value at any path", unit: milliseconds, turns: 10,
			sides: rareSides("*=" + rareTicket), targets: []target{{of: us, to: usIndexed, atMost: 3}}},
		{name: "anywhere-server", work: "A rare value at any path, from a server", unit: milliseconds, turns: 10,
			sides: serverSides(finding("*="+rareTicket, `*:="`+rareTicket+`"`)), targets: againstVictoria(3)},
		{name: "count-server", work: "A count by a column, from a server", unit: milliseconds, turns: 10,
			sides: serverSides(countingBy("status")), targets: againstVictoria(2)},
		{name: "range-server", work: "A count of a numeric range on a column, from a server", unit: milliseconds, turns: 10,
			sides: serverSides(counting("detail.duration_ms>=390", "detail.duration_ms:>=390")), targets: againstVictoria(2)},
		{name: "word", work: "A bare word", unit: milliseconds, turns: 3,
			sides: scanSides(strings.ToLower(rareTicket)), targets: twiceAsFast},
		{name: "scan", work: "A pattern and a range that no index covers", unit: milliseconds, turns: 3,
			sides: scanSides("detail.user_agent=*Macintosh*", "detail.duration_ms>=396"), targets: twiceAsFast},
		{name: "export", work: "`export` of one principal", unit: milliseconds, turns: 10, sides: exportSides,
			targets: []target{{of: us, to: usIndexed, atMost: 8}, {of: usLarge, to: us, atMost: 2}}},
		{name: "overview", work: "The viewer's counts of a million", unit: milliseconds, sides: overviewSides},
		{name: "page-oldest", work: "A principal's oldest 50 of a million", unit: milliseconds, turns: 10, sides: bySize(firstPage()),
			targets: []target{{of: usLarge, to: us, atMost: 2}}},
		{name: "page-newest", work: "A principal's newest 50 of a million", unit: milliseconds, turns: 10, sides: bySize(firstPage("--reverse")),
			targets: []target{{of: usLarge, to: us, atMost: 2}}},
		{name: "backup", work: "A repeated `backup`: a thousand new records after a million", unit: milliseconds, once: true, sides: bySize(repeatedBackup),
			targets: []target{{of: usLarge, to: us, atMost: 2}}},
		{name: "size", work: "Size on disk at a million", unit: bytesEach, once: true, sides: bySize(sizeOnDisk),
			targets: []target{{of: us, atMost: 200}}},
		{name: "size-closed", work: "A closed event on disk, index included", unit: bytesEach, once: true, sides: bySize(closedSize),
			targets: []target{{of: us, atMost: 170}}},
	}
	for _, memory := range []struct {
		command string
		peak    logMeasure
	}{{"append", appendMemory}, {"verify", verifyMemory}, {"export", exportMemory}, {"serve", serveMemory}, {"backup", backupMemory}} {
		rows = append(rows, row{
			name: "memory-" + memory.command, work: "Peak memory of `" + memory.command + "` at a million",
			unit: mebibytes, once: true, sides: bySize(memory.peak),
			targets: []target{{of: us, atMost: 256}, {of: usLarge, atMost: 256}, {of: usLarge, to: us, atMost: 1.2}},
		})
	}
	return rows
}

// A logMeasure takes one sample of the shared log with so many events.
type logMeasure func(b *bench, events int) (sample, error)

func bySize(measure logMeasure) func(*bench) ([]side, error) {
	return func(b *bench) ([]side, error) {
		n := b.scaled(million, 1)
		large := side{name: usLarge, run: func() (sample, error) { return measure(b, 10*n) }}
		if !b.tenMillion {
			large.skipped = "needs -ten-million"
		}
		return []side{{name: us, run: func() (sample, error) { return measure(b, n) }}, large}, nil
	}
}
