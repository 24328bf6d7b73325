package main

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/internal/tools/filterfile"
)

func filterQueryCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "query FILE...",
		Short: "Answer good, revoked or unknown for each line of standard input",
		Long: `Read lines "ISSUERHEX SERIALHEX [LOGHEX:MILLIS...]" from standard input, and
print one answer a line: good, revoked, or unknown and the reason.

The files are any mix of clubcards, their deltas, cascades and stashes. A key is
revoked if any file says so, and else good if any filter says so.

A filter answers at random for a certificate that it was not built from. A
clubcard rules those out by their SCTs. That test is skipped on a line with no
SCT, and a cascade has none.

The exit status is 1 if any answer is revoked, else 3 if any is unknown, else 0.`,
		Example: `  echo "$ISSUER 0e46f9db5bb19eee $LOG:1781427700554" | limelite filter query filter filter.delta`,
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, paths []string) error {
			var files []*filterfile.File
			for _, path := range paths {
				file, err := filterfile.Open(path)
				if err != nil {
					return err
				}
				files = append(files, file)
			}
			// A read of standard input cannot be interrupted, so it is left behind.
			done := make(chan error, 1)
			go func() { done <- printFilterAnswers(cmd.OutOrStdout(), files, cmd.InOrStdin(), asJSON) }()
			select {
			case err := <-done:
				return err
			case <-cmd.Context().Done():
				return cmd.Context().Err()
			}
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print a JSON object on each line")
	return cmd
}

func printFilterAnswers(stdout io.Writer, files []*filterfile.File, stdin io.Reader, asJSON bool) error {
	w := bufio.NewWriter(stdout)
	objects := json.NewEncoder(w)
	var status error
	for answer, err := range filterfile.Query(files, flushingReader{stdin, w}) {
		if err != nil {
			return cmp.Or(w.Flush(), fmt.Errorf("standard input: %w", err))
		}
		if !asJSON {
			fmt.Fprintln(w, answer)
		} else if err := objects.Encode(answer); err != nil {
			return err
		}
		switch {
		case answer.Status == filterfile.Revoked:
			status = exitFound
		case answer.Status == filterfile.Unknown && status == nil:
			status = exitUnknown
		}
	}
	return cmp.Or(w.Flush(), status)
}

// A flushingReader sends the answers so far before it waits for more questions,
// so that a program can take turns with the command over two pipes.
type flushingReader struct {
	questions io.Reader
	answers   *bufio.Writer
}

func (r flushingReader) Read(p []byte) (int, error) {
	if err := r.answers.Flush(); err != nil {
		return 0, err
	}
	return r.questions.Read(p)
}
