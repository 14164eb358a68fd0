/* Stands in for bcryptprimitives.dll, which Wine 8 lacks. Rust's runtime, and so pydantic, needs this function. */
#include <windows.h>
#include <ntsecapi.h>

__declspec(dllexport) BOOL WINAPI ProcessPrng(BYTE *bytes, SIZE_T count) { return RtlGenRandom(bytes, count); }
