package main

import (
	"bytes"
	"cmp"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

const packageFiles = `.SH FILES
.TP
.I /etc/auditseal/auditseal.toml
The settings of auditseal.service.
.TP
.I /var/lib/auditseal/log
The service's log. Work on it with
.BR "sudo auditsealctl" ,
which takes the same commands and runs them as the user who owns it.
.TP
.I /usr/share/doc/auditseal
The full manual; start with README.md.
`

// A page is a manual page in roff. Cobra's own generator would read the help as Markdown, and reflow its tables.
type page struct{ bytes.Buffer }

func manualPage(root *cobra.Command) []byte {
	var p page
	fmt.Fprintf(&p, ".TH AUDITSEAL 1 \"\" \"auditseal %s\"\n.nh\n.ad l\n", escape(root.Version))
	fmt.Fprintf(&p, ".SH NAME\nauditseal \\- %s\n", escape(root.Short))
	p.WriteString(".SH SYNOPSIS\n.B auditseal\n.I command\n[flags]\n.SH DESCRIPTION\n")
	p.describe(root)
	p.WriteString(".SH COMMANDS\n")
	p.commands(root)
	p.WriteString(packageFiles)
	return p.Bytes()
}

func (p *page) commands(parent *cobra.Command) {
	for _, command := range parent.Commands() {
		if command.IsAvailableCommand() {
			fmt.Fprintf(p, ".SS %s\n", escape(command.UseLine()))
			p.describe(command)
			p.commands(command)
		}
	}
}

func (p *page) describe(command *cobra.Command) {
	for paragraph := range strings.SplitSeq(cmp.Or(command.Long, command.Short), "\n\n") {
		p.paragraph(paragraph)
	}
	command.NonInheritedFlags().VisitAll(p.flag)
	if command.Example != "" {
		p.paragraph("For example:\n" + command.Example)
	}
}

// paragraph keeps the layout of text that has an indented line or columns.
func (p *page) paragraph(text string) {
	format := ".PP\n%s\n"
	if strings.Contains(text, "  ") || strings.Contains(text, "\t") {
		format = ".PP\n.nf\n%s\n.fi\n"
	}
	fmt.Fprintf(p, format, escape(text))
}

func (p *page) flag(flag *pflag.Flag) {
	if flag.Hidden {
		return
	}
	name := "--" + flag.Name
	if flag.Shorthand != "" {
		name = "-" + flag.Shorthand + ", " + name
	}
	value, usage := pflag.UnquoteUsage(flag)
	switch flag.DefValue {
	case "", "0", "0s", "false", "[]":
	default:
		usage += " (default " + flag.DefValue + ")"
	}
	fmt.Fprintf(p, ".TP\n\\fB%s\\fR \\fI%s\\fR\n%s\n", escape(name), escape(value), escape(usage))
}

// The ASCII forms keep a copied example runnable, and \& keeps a line from being a request.
var roff = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, `"`, `\(dq`, "`", `\(ga`, "~", `\(ti`, "^", `\(ha`, "\n", "\n\\&")

func escape(text string) string { return `\&` + roff.Replace(text) }
