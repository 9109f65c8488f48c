package secrets

import (
	"bytes"
	"slices"
)

// A passwordOption is how a program takes a password without saying so in the option's name.
type passwordOption struct {
	flags     []string
	attached  bool // only -pVALUE gives one; -p alone prompts
	afterUser bool // the value is user:password
}

var mysqlOption = &passwordOption{flags: []string{"-p"}, attached: true}

// passwordOptions are known by program, since -p is a port to most.
var passwordOptions = map[string]*passwordOption{
	"mysql": mysqlOption, "mysqldump": mysqlOption, "mysqladmin": mysqlOption, "mariadb": mysqlOption,
	"sshpass":    {flags: []string{"-p"}},
	"mongosh":    {flags: []string{"-p"}},
	"useradd":    {flags: []string{"-p"}},
	"usermod":    {flags: []string{"-p"}},
	"sqlcmd":     {flags: []string{"-P"}},
	"redis-cli":  {flags: []string{"-a"}},
	"ldapsearch": {flags: []string{"-w"}},
	"curl":       {flags: []string{"-u", "--user"}, afterUser: true},
}

// arguments follows the arguments of a command, whether they come as an array, as the
// parameters of a URL, or as the words of a text.
type arguments struct {
	*Screen
	option      *passwordOption // of the program, until it was given
	afterFlag   bool            // the argument before was a flag such as --password
	afterOption bool            // it was one of option's flags
	afterShell  bool            // it was -c, so this one is a script
}

// next takes one argument, and reports from which byte on it is a secret.
func (a *arguments) next(arg []byte) (from int, secret bool) {
	afterFlag, afterOption := a.afterFlag, a.afterOption
	a.afterFlag, a.afterOption, a.afterShell = false, false, string(arg) == "-c"
	switch {
	case afterOption:
		return a.optionValue(arg, 0)
	case afterFlag && !hasPrefix(arg, "--"):
		return 0, true
	case a.isSecretFlag(arg):
		a.afterFlag = true
	case !hasPrefix(arg, "-"):
		if option := passwordOptions[string(arg[bytes.LastIndexAny(arg, "/=")+1:])]; option != nil {
			a.option = option
		} else if string(arg) == "|" || string(arg) == "&&" || string(arg) == ";" {
			a.option = nil
		}
	case a.option == nil:
	case slices.Contains(a.option.flags, string(arg)):
		a.afterOption = !a.option.attached
	case hasPrefix(arg, a.option.flags[0]):
		return a.optionValue(arg, len(a.option.flags[0]))
	}
	return 0, false
}

func (a *arguments) optionValue(arg []byte, start int) (from int, secret bool) {
	afterUser := a.option.afterUser
	a.option = nil
	if !afterUser {
		return start, true
	}
	from = bytes.IndexByte(arg, ':') + 1
	return from, from > 0 && from < len(arg)
}

// nextWhole is [arguments.next] where the argument's end is known. So the value of
// --password=… or DB_PASSWORD=… is all the rest, spaces included.
func (a *arguments) nextWhole(arg []byte) (from int, secret bool) {
	script := a.afterShell
	if from, secret = a.next(arg); secret || script {
		return from, secret
	}
	name, value, _ := bytes.Cut(arg, []byte("="))
	return len(name) + 1, !isHarmless(value) && isName(name) && (hasPrefix(name, "-") || isCapitals(name)) &&
		a.isSecretName(name) && !isWorkingDirectory(name, value)
}

// isSecretFlag reports whether arg is a flag such as --password, whose value is the next argument.
func (s *Screen) isSecretFlag(arg []byte) bool {
	if !hasPrefix(arg, "-") || !isName(arg) {
		return false
	}
	// These switch a prompt or a feature, and take no value.
	name := bytes.TrimLeft(arg, "-")
	return !slices.ContainsFunc([]string{"no-", "ask-", "prompt-", "show-", "skip-"}, func(verb string) bool { return hasPrefix(name, verb) }) &&
		s.isSecretName(name)
}

// isQuoting reports whether b may surround an argument in a printed list.
func isQuoting(b byte) bool { return b == '"' || b == '\'' || b == '[' || b == ',' || b == '\\' }

func trimQuoting(word []byte) []byte { return bytes.Trim(word, `"'[,\`) }

// findInCommands reads the words of the text as arguments.
func (f *finder) findInCommands() {
	if bytes.IndexByte(f.text, '-') < 0 {
		return
	}
	args := arguments{Screen: f.Screen}
	for start := f.skip(0, whiteSpace); start < len(f.text); {
		end := f.next(start, whiteSpace)
		word := trimQuoting(f.text[start:end])
		offset := f.skip(start, `"'[,\`)
		if name, at := nameBefore(word); at > 0 && at+len(name) == len(word) && !args.afterFlag && !args.afterOption && hasPrefix(name, "--") {
			word = name // as in args=--password
		}
		if from, secret := args.next(word); secret {
			value, valueEnd, quoted := f.quoted(start)
			switch {
			case !quoted && from == 0:
				value, valueEnd = f.value(start)
			case !quoted:
				value, valueEnd = f.value(offset + from)
			case from > 0: // the quotes are around the whole argument
				value.start = min(offset+from, value.end)
			}
			f.add(value)
			end = max(end, valueEnd)
		}
		start = f.skip(end, " \t")
		if b := f.byteAt(start); b == '\r' || b == '\n' {
			args, start = arguments{Screen: f.Screen}, f.skip(start, whiteSpace)
		}
	}
}
