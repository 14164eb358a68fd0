/* The tests' engine in C, with a fault that is chosen by its argument. */
#include <stdio.h>
#include <string.h>
#include <windows.h>

static const char *fault = "";
static int games;

/* Called for each line that the engine reads. */
static char *read_line(char *line, int size, FILE *input) {
    if (!fgets(line, size, input)) {
        if (!strcmp(fault, "stay")) Sleep(120000);
        return NULL;
    }
    games += !strncmp(line, "ucinewgame", 10);
    if (!strcmp(fault, "instruction")) __builtin_trap();
    if (strncmp(line, "go", 2)) return line;
    if (!strcmp(fault, "crash")) *(volatile int *)0 = 0;
    if (!strcmp(fault, "hang") || !strcmp(fault, "stay")) Sleep(120000);
    /* After a few games, wait for as long as the file "gate" exists, so that no test depends on timing. */
    while (!strcmp(fault, "gate") && games > 4 && GetFileAttributesA("gate") != INVALID_FILE_ATTRIBUTES) Sleep(50);
    return line;
}

#define TUNE
#define fgets read_line
#define main tiny_main
#include "../worker/c_engine/tiny.c"
#undef main

int main(int argc, char **argv) {
    if (argc > 1) fault = argv[1];
    return tiny_main(argc, argv);
}
