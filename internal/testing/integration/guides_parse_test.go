//go:build integration

package integration_test

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"

	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// A guideStep is a file that a guide has its reader save, or a command.
type guideStep struct {
	line int
	file string // if set, text is its content

	role       string // the folder that the prompt names
	text       string
	status     int
	background bool
	shown      string // the output under the command
}

var (
	guideFence  = regexp.MustCompile("(?ms)^[ \t]*```([^\n]*)\n(.*?)^[ \t]*```$")
	guidePrompt = regexp.MustCompile(`^([a-z]*)\$ (.*)\n`)
	guideStatus = regexp.MustCompile(`# exit status (\d+)$`)
)

// parseGuide reads the fenced blocks of a page. Each must be a "console" session
// or have a "file=" after its language, so none can go untested.
func parseGuide(page string) (steps []guideStep, err error) {
	for _, at := range guideFence.FindAllStringSubmatchIndex(page, -1) {
		line, info, body := 1+strings.Count(page[:at[0]], "\n"), page[at[2]:at[3]], page[at[4]:at[5]]
		if _, file, ok := strings.Cut(info, " file="); ok {
			steps = append(steps, guideStep{line: line, file: file, text: body})
		} else if info == "console" && guidePrompt.MatchString(body) {
			steps = append(steps, parseSession(line, body)...)
		} else {
			return nil, fmt.Errorf("line %d: the block is neither a console session nor a file", line)
		}
	}
	return steps, nil
}

func parseSession(line int, body string) (steps []guideStep) {
	for text := range strings.Lines(body) {
		line++
		if m := guidePrompt.FindStringSubmatch(text); m != nil {
			steps = append(steps, guideStep{line: line, role: m[1], text: m[2]})
		} else if last := &steps[len(steps)-1]; strings.HasSuffix(last.text, `\`) {
			last.text += "\n" + strings.TrimSuffix(text, "\n")
		} else {
			last.shown += text
		}
	}
	for i := range steps {
		s := &steps[i]
		if m := guideStatus.FindStringSubmatch(s.text); m != nil {
			s.status, _ = strconv.Atoi(m[1])
		}
		s.text, s.background = strings.CutSuffix(s.text, " &")
	}
	return steps
}

// varying matches what differs from run to run: times, digests and serials, and
// the sizes that random serials decide. A blob that comes out the same twice has one entry.
var varying = regexp.MustCompile(`\d{4}[-/]\d\d[-/]\d\d[T ][\d:.]+Z?|\b[0-9a-f]{12,}\b|\b\d+ (bytes|entries)`)

// shows reports whether a guide shows what was printed. A line of "..." stands
// for any lines, and "..." within a line for any part of it.
func shows(shown, printed string) bool {
	pattern := ""
	for line := range strings.Lines(varying.ReplaceAllString(shown, "#")) {
		if line == "...\n" {
			pattern += `(.*\n)*`
		} else {
			pattern += strings.ReplaceAll(regexp.QuoteMeta(line), `\.\.\.`, ".*")
		}
	}
	return regexp.MustCompile("^" + pattern + "$").MatchString(varying.ReplaceAllString(printed, "#"))
}

func TestGuidesAreHeldToTheirOutput(t *testing.T) {
	const printed = "release 2 of 2030-01-02T03:04:05Z\nsealed\n"
	for shown, want := range map[string]bool{
		"release 2 of 2026-12-21T07:00:31Z\nsealed\n": true,
		"release 3 of 2026-12-21T07:00:31Z\nsealed\n": false,
		"release ...\nsealed\n":                       true,
		"release ...\n":                               false,
		"...\nsealed\n":                               true,
		"...\nseal\n":                                 false,
		"":                                            false,
	} {
		if shows(shown, printed) != want {
			t.Errorf("shows(%q) is not %v", shown, want)
		}
	}
	_, err := parseGuide("```sh\nlimelite status\n```\n")
	st.WantError(t, err, "neither a console session nor a file")
}
