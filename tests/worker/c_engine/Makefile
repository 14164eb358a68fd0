EXE ?= tiny
CC = cc
FLAGS = -O1

ifdef EVALFILE
FLAGS += -DEVALFILE='"$(EVALFILE)"'
endif
ifeq ($(TUNE),yes)
FLAGS += -DTUNE
endif

$(EXE): tiny.c
	$(CC) $(FLAGS) tiny.c -o $(EXE)
