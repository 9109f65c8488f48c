// Command bench measures auditseal, its peers and the disk in turns, and prints
// a Markdown table. docs/reference/performance.md has the method.
package main
